//! A safe face for one Unicorn engine. The numbers are those of `unicorn.h` and `arm.h`.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_int, c_uint, c_void};
use std::ops::Range;

use super::library::{Engine, Error, Functions, Status, functions};

const ARCH_ARM: c_int = 1;
const MODE_THUMB: c_int = 16;
const CORTEX_M4: c_int = 9;
const SET_CPU_MODEL: c_int = 0x4400_0007;
const SET_USE_EXITS: c_int = 0x4400_0004;
const HOOK_INTERRUPT: c_int = 1;
const HOOK_BLOCK: c_int = 8;
const HOOK_INVALID_ACCESS: c_int = 0x3F0;
const READ: u32 = 1;
const WRITE: u32 = 2;
const EXECUTE: u32 = 4;
/// QEMU's number for a branch to an EXC_RETURN value.
const EXCEPTION_EXIT: u32 = 8;

#[derive(Clone, Copy)]
pub(crate) struct Register(c_int);

impl Register {
    const APSR_NZCV: Self = Self(2);
    pub(crate) const FPSCR: Self = Self(6);
    pub(crate) const LR: Self = Self(10);
    pub(crate) const PC: Self = Self(11);
    pub(crate) const SP: Self = Self(12);
    pub(crate) const CONTROL: Self = Self(117);
    pub(crate) const XPSR: Self = Self(120);
    pub(crate) const PRIMASK: Self = Self(123);
    /// To write the whole of xPSR.
    const XPSR_WITH_FLAGS: Self = Self(138);

    pub(crate) const fn core(number: c_int) -> Self {
        Self(66 + number)
    }

    pub(crate) const fn single(number: c_int) -> Self {
        Self(79 + number)
    }
}

/// The CPU's registers. It is only ever lent, so it cannot outlive its engine.
pub(crate) struct Registers {
    engine: Engine,
    functions: &'static Functions,
}

impl Registers {
    pub(crate) fn get(&self, register: Register) -> u32 {
        let mut value = 0;
        // SAFETY: the engine is open, and no register that has a name here is wider than `value`.
        unsafe { (self.functions.reg_read)(self.engine, register.0, &mut value) };
        value as u32
    }

    pub(crate) fn set(&self, register: Register, value: u32) {
        // SAFETY: the same.
        unsafe { (self.functions.reg_write)(self.engine, register.0, &u64::from(value)) };
    }

    /// Sets xPSR and CONTROL, which decide the mode that code is translated for.
    pub(crate) fn set_mode(&self, xpsr: u32, control: u32) {
        self.set(Register::CONTROL, control);
        self.set(Register::XPSR_WITH_FLAGS, xpsr);
        // Only after a write to this one does Unicorn look at the mode again.
        self.set(Register::APSR_NZCV, xpsr);
    }

    fn stop(&self) {
        // SAFETY: the engine is open.
        unsafe { (self.functions.emu_stop)(self.engine) };
    }
}

/// What the CPU runs on.
pub(crate) trait Hooks {
    /// Comes before each run of instructions that has no branch in it. Returns whether to go on.
    fn before_block(&mut self, address: u32, bytes: u32, registers: &Registers) -> bool;
    fn read(&mut self, address: u32, bytes: u32) -> u32;
    fn write(&mut self, address: u32, bytes: u32, value: u32);
}

pub(crate) enum Memory<'a> {
    /// The CPU can read and execute it.
    Code(&'a [u8]),
    /// It can read and write it.
    Data(&'a [u8]),
}

/// Why the CPU has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trap {
    /// [`Hooks::before_block`] said so.
    Paused,
    /// It waits for an interrupt.
    Sleep,
    ExceptionReturn,
    /// Nothing is at this address, or it does not allow that kind of access.
    BadAccess(u32),
    /// An undefined instruction, a breakpoint or the like.
    BadInstruction,
}

/// What the callbacks reach. It lives for as long as the engine.
struct Shared<H> {
    registers: Registers,
    /// Valid while the CPU runs, which is when the callbacks come.
    hooks: *mut H,
    trap: Option<Trap>,
}

/// A range of addresses that leads to [`Hooks::read`] and [`Hooks::write`].
struct Window<H> {
    shared: *mut Shared<H>,
    start: u32,
}

pub(crate) struct Cpu<H> {
    shared: *mut Shared<H>,
    windows: Vec<*mut Window<H>>,
}

// SAFETY: an engine has no tie to a thread, and every pointer here leads to what this value alone owns.
unsafe impl<H: Send> Send for Cpu<H> {}

impl<H: Hooks> Cpu<H> {
    pub(crate) fn new() -> Result<Self, Error> {
        let functions = functions()?;
        let mut engine = std::ptr::null_mut();
        // SAFETY: it only fills in `engine`.
        check(functions, unsafe { (functions.open)(ARCH_ARM, MODE_THUMB, &mut engine) })?;
        let shared =
            Shared { registers: Registers { engine, functions }, hooks: std::ptr::null_mut(), trap: None };
        let cpu = Self { shared: Box::into_raw(Box::new(shared)), windows: Vec::new() };
        let hooks = [
            (HOOK_BLOCK, on_block::<H> as *const c_void),
            (HOOK_INTERRUPT, on_interrupt::<H> as *const c_void),
            (HOOK_INVALID_ACCESS, on_invalid_access::<H> as *const c_void),
        ];
        // SAFETY: the engine is open, each control takes one `int`, and each callback has the type that its kind
        // of hook asks for. A range that ends before it begins means all addresses.
        unsafe {
            check(functions, (functions.ctl)(engine, SET_CPU_MODEL, CORTEX_M4))?;
            // With a list of exits that is empty, no run has to prepare an end address.
            check(functions, (functions.ctl)(engine, SET_USE_EXITS, 1))?;
            for (kind, callback) in hooks {
                check(
                    functions,
                    (functions.hook_add)(engine, &mut 0, kind, callback, cpu.shared.cast(), 1, 0),
                )?;
            }
        }
        Ok(cpu)
    }

    pub(crate) fn registers(&self) -> &Registers {
        // SAFETY: `shared` lives as long as `self`, and changes only in `run`, which borrows `self` whole.
        unsafe { &(*self.shared).registers }
    }

    /// Maps a copy of the memory.
    pub(crate) fn map(&mut self, start: u32, memory: Memory<'_>) -> Result<(), Error> {
        let (bytes, access) = match memory {
            Memory::Code(bytes) => (bytes, READ | EXECUTE),
            Memory::Data(bytes) => (bytes, READ | WRITE),
        };
        let &Registers { engine, functions } = self.registers();
        // SAFETY: the engine is open, and the length is that of `bytes`.
        unsafe {
            check(functions, (functions.mem_map)(engine, start.into(), bytes.len(), READ | WRITE))?;
            check(functions, (functions.mem_write)(engine, start.into(), bytes.as_ptr(), bytes.len()))?;
            check(functions, (functions.mem_protect)(engine, start.into(), bytes.len(), access))
        }
    }

    /// Sends the accesses to this range to the hooks.
    pub(crate) fn map_to_hooks(&mut self, range: Range<u32>) -> Result<(), Error> {
        let window = Box::into_raw(Box::new(Window { shared: self.shared, start: range.start }));
        self.windows.push(window);
        let &Registers { engine, functions } = self.registers();
        let data = window.cast();
        // SAFETY: the engine is open, and the window lives until it is closed.
        check(functions, unsafe {
            (functions.mmio_map)(
                engine,
                range.start.into(),
                range.len(),
                on_read::<H>,
                data,
                on_write::<H>,
                data,
            )
        })
    }

    pub(crate) fn unmap(&mut self, range: Range<u32>) -> Result<(), Error> {
        let &Registers { engine, functions } = self.registers();
        // SAFETY: the engine is open.
        check(functions, unsafe { (functions.mem_unmap)(engine, range.start.into(), range.len()) })
    }

    /// Reads what [`Cpu::map`] has mapped. Returns whether all of it is there.
    pub(crate) fn read(&self, address: u32, bytes: &mut [u8]) -> bool {
        let &Registers { engine, functions } = self.registers();
        // SAFETY: the engine is open, and the length is that of `bytes`. A window does nothing while the CPU is stopped.
        unsafe { (functions.mem_read)(engine, address.into(), bytes.as_mut_ptr(), bytes.len()) == 0 }
    }

    pub(crate) fn write(&mut self, address: u32, bytes: &[u8]) -> bool {
        let &Registers { engine, functions } = self.registers();
        // SAFETY: the same.
        unsafe { (functions.mem_write)(engine, address.into(), bytes.as_ptr(), bytes.len()) == 0 }
    }

    /// Executes from the PC on.
    pub(crate) fn run(&mut self, hooks: &mut H) -> Trap {
        let start = self.registers().get(Register::PC) | 1;
        let &Registers { engine, functions } = self.registers();
        // SAFETY: the engine is open. No reference to `shared` or to the hooks is in use during the call.
        let (status, trap) = unsafe {
            (*self.shared).hooks = hooks;
            let status = (functions.emu_start)(engine, start.into(), 0, 0, 0);
            (*self.shared).hooks = std::ptr::null_mut();
            (status, (*self.shared).trap.take())
        };
        trap.unwrap_or(if status == 0 { Trap::Sleep } else { Trap::BadInstruction })
    }
}

impl<H> Drop for Cpu<H> {
    fn drop(&mut self) {
        // SAFETY: these came from boxes, and once the engine is closed no callback can reach them.
        unsafe {
            let shared = Box::from_raw(self.shared);
            (shared.registers.functions.close)(shared.registers.engine);
            for &window in &self.windows {
                drop(Box::from_raw(window));
            }
        }
    }
}

fn check(functions: &Functions, status: Status) -> Result<(), Error> {
    if status == 0 {
        return Ok(());
    }
    // SAFETY: it gives a constant string for any number.
    let text = unsafe { CStr::from_ptr((functions.strerror)(status)) };
    Err(Error::Failed(text.to_string_lossy().into()))
}

extern "C" fn on_block<H: Hooks>(_: Engine, address: u64, bytes: u32, shared: *mut Shared<H>) {
    // SAFETY: code runs only within `Cpu::run`, which has set the hooks, and callbacks do not nest.
    let shared = unsafe { &mut *shared };
    // SAFETY: the same.
    let hooks = unsafe { &mut *shared.hooks };
    if !hooks.before_block(address as u32, bytes, &shared.registers) {
        shared.trap = Some(Trap::Paused);
        shared.registers.stop();
    }
}

extern "C" fn on_interrupt<H>(_: Engine, number: u32, shared: *mut Shared<H>) {
    // SAFETY: as in `on_block`.
    let shared = unsafe { &mut *shared };
    shared.trap = Some(if number == EXCEPTION_EXIT { Trap::ExceptionReturn } else { Trap::BadInstruction });
    shared.registers.stop();
}

extern "C" fn on_invalid_access<H>(
    _: Engine,
    _kind: c_int,
    address: u64,
    _bytes: c_int,
    _value: i64,
    shared: *mut Shared<H>,
) -> bool {
    // SAFETY: as in `on_block`.
    unsafe { (*shared).trap.get_or_insert(Trap::BadAccess(address as u32)) };
    false
}

/// The hooks if the CPU runs, and where the window starts.
///
/// # Safety
/// `window` must be the one that `Cpu::map_to_hooks` gave Unicorn.
unsafe fn open_window<'a, H>(window: *mut c_void) -> Option<(&'a mut H, u32)> {
    // SAFETY: the window and `shared` live as long as the engine, and the hooks are null unless they are lent.
    unsafe {
        let window = &*window.cast::<Window<H>>();
        Some(((*window.shared).hooks.as_mut()?, window.start))
    }
}

extern "C" fn on_read<H: Hooks>(_: Engine, offset: u64, bytes: c_uint, window: *mut c_void) -> u64 {
    // SAFETY: Unicorn passes on what it was given.
    let Some((hooks, start)) = (unsafe { open_window::<H>(window) }) else { return 0 };
    hooks.read(start + offset as u32, bytes).into()
}

extern "C" fn on_write<H: Hooks>(_: Engine, offset: u64, bytes: c_uint, value: u64, window: *mut c_void) {
    // SAFETY: the same.
    if let Some((hooks, start)) = unsafe { open_window::<H>(window) } {
        hooks.write(start + offset as u32, bytes, value as u32);
    }
}
