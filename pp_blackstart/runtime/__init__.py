"""What every part needs of the machine: time, threads, the compiler, and silence from other libraries."""
