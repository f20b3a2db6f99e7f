/* The stack is lowest, so that an overflow faults. */
MEMORY {
  FLASH : ORIGIN = 0x08000000, LENGTH = 48K
  STACK : ORIGIN = 0x20000000, LENGTH = 22K
  RAM : ORIGIN = 0x20005800, LENGTH = 2K
}
_stack_start = ORIGIN(STACK) + LENGTH(STACK);
_stack_end = ORIGIN(STACK);
