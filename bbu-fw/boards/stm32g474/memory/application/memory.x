/* The budgets: 96 KiB of flash, and 24 KiB of RAM. The stack is lowest, so that an overflow faults. */
MEMORY {
  FLASH : ORIGIN = 0x0800C200, LENGTH = 96K
  STACK : ORIGIN = 0x20000000, LENGTH = 22K
  RAM : ORIGIN = 0x20005800, LENGTH = 2K - 32
  STATUS : ORIGIN = 0x20005FE0, LENGTH = 32
}
_debug_status = ORIGIN(STATUS);
_stack_start = ORIGIN(STACK) + LENGTH(STACK);
_stack_end = ORIGIN(STACK);
