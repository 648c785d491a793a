"""A proved band for infected cells at each clinic visit. It shares no mathematics with the RMS sensor."""
