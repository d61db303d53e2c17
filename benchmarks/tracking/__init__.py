"""`make bench-tracker`: our tracker beside a plain one."""
