"""Which release this is. The log and each piece of evidence say which one calculated them."""

RELEASE = "0.3.0"
