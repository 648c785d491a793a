"""Finding a gain and a witness. Nothing here is trusted: a mistake can cost a certificate, but cannot make one."""
