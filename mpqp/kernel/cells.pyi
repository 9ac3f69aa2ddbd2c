"""Only other kernel modules call this one."""
