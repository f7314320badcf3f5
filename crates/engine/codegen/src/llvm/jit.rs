//! Turns IR text into an object file, and links that into the process.

use std::ffi::{CStr, CString, c_uint};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use fuselane_lores::abi::KernelFn;
use fuselane_simd::Level;
use fuselane_types::{Error, Result};

use super::api::{Api, Ref};
use crate::Code;

const CODEGEN_DEFAULT: c_uint = 2;
const RELOCATION_PIC: c_uint = 2;
const CODE_MODEL_SMALL: c_uint = 3;
const VERIFIER_RETURNS_STATUS: c_uint = 2;
const ASSEMBLY_FILE: c_uint = 0;
const OBJECT_FILE: c_uint = 1;

#[derive(Clone, Copy)]
struct Handle(Ref);

// SAFETY: LLVM's objects may move between threads. The linker locks itself, and a target machine is
// taken out of its list while it is used.
unsafe impl Send for Handle {}
// SAFETY: the linker locks itself, and a target machine is used only by the thread that took it out.
unsafe impl Sync for Handle {}

/// Lives as long as the process.
pub struct Jit {
    api: Api,
    linker: Handle,
    idle_machines: Mutex<Vec<(Level, Handle)>>,
    next_name: AtomicU64,
}

/// The CPU to compile for, and further features. They are what `Level` checks for.
fn target(level: Level) -> (&'static CStr, &'static CStr) {
    match level {
        Level::Avx512 if has_vector_popcount() => {
            (c"x86-64-v4", c"+avx512vpopcntdq,-prefer-256-bit")
        }
        Level::Avx512 => (c"x86-64-v4", c"-prefer-256-bit"),
        Level::Avx2 => (c"x86-64-v3", c""),
        Level::Scalar if cfg!(target_arch = "x86_64") => (c"x86-64", c""),
        Level::Scalar | Level::Neon => (c"generic", c""),
    }
}

fn has_vector_popcount() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx512vpopcntdq");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

impl Jit {
    pub fn new(api: Api) -> Result<Self> {
        api.initialize_target()?;
        let mut linker = null_mut();
        // SAFETY: a null builder asks for the defaults.
        unsafe { api.check((api.LLVMOrcCreateLLJIT)(&raw mut linker, null_mut()))? };
        Ok(Self {
            api,
            linker: Handle(linker),
            idle_machines: Mutex::default(),
            next_name: 0.into(),
        })
    }

    /// `module` gives the text of a module with a kernel of the given name.
    pub fn compile(
        &'static self,
        module: impl FnOnce(&str) -> String,
        level: Level,
    ) -> Result<Code> {
        let name = format!("kernel{}", self.next_name.fetch_add(1, Ordering::Relaxed));
        let object = self.emit(&module(&name), level, OBJECT_FILE)?;
        let name = CString::new(name).map_err(Error::internal)?;
        let (api, linker, mut address) = (&self.api, self.linker.0, 0);
        // SAFETY: the linker takes the buffer, and the function that it finds has a kernel's signature.
        unsafe {
            let tracker = (api.LLVMOrcJITDylibCreateResourceTracker)((api
                .LLVMOrcLLJITGetMainJITDylib)(
                linker
            ));
            let memory = Box::new(Linked { api, tracker: Handle(tracker) });
            api.check((api.LLVMOrcLLJITAddObjectFileWithRT)(linker, tracker, object))?;
            api.check((api.LLVMOrcLLJITLookup)(linker, &raw mut address, name.as_ptr()))?;
            let entry = std::mem::transmute::<*const (), KernelFn>(
                std::ptr::with_exposed_provenance(address as usize),
            );
            Ok(Code { entry, _memory: memory })
        }
    }

    pub fn assembly(&self, module: &str, level: Level) -> Result<String> {
        let (api, buffer) = (&self.api, self.emit(module, level, ASSEMBLY_FILE)?);
        // SAFETY: the buffer's bytes are copied before it is freed.
        unsafe {
            let bytes = std::slice::from_raw_parts(
                (api.LLVMGetBufferStart)(buffer),
                (api.LLVMGetBufferSize)(buffer),
            );
            let text = String::from_utf8_lossy(bytes).into_owned();
            (api.LLVMDisposeMemoryBuffer)(buffer);
            Ok(text)
        }
    }

    /// Returns a memory buffer, which the caller owns.
    fn emit(&self, text: &str, level: Level, file_type: c_uint) -> Result<Ref> {
        let machine = self.take_machine(level)?;
        // SAFETY: the context is this call's alone, and disposing of it disposes of its module.
        let output = unsafe {
            let context = (self.api.LLVMContextCreate)();
            let output = self.emit_in(context, machine.0, text, file_type);
            (self.api.LLVMContextDispose)(context);
            output
        };
        self.idle_machines.lock().unwrap_or_else(PoisonError::into_inner).push((level, machine));
        output
    }

    /// # Safety
    /// No other thread may use the context or the machine.
    unsafe fn emit_in(
        &self,
        context: Ref,
        machine: Ref,
        text: &str,
        file_type: c_uint,
    ) -> Result<Ref> {
        let (api, mut module, mut output) = (&self.api, null_mut(), null_mut());
        // SAFETY: each call gets references that earlier ones made, and the parser takes its buffer.
        unsafe {
            let source = (api.LLVMCreateMemoryBufferWithMemoryRangeCopy)(
                text.as_ptr().cast(),
                text.len(),
                c"kernel".as_ptr(),
            );
            api.attempt(|message| {
                (api.LLVMParseIRInContext)(context, source, &raw mut module, message)
            })?;
            // The code generator would abort the process on a malformed module.
            api.attempt(|message| {
                (api.LLVMVerifyModule)(module, VERIFIER_RETURNS_STATUS, message)
            })?;
            (api.LLVMSetTarget)(module, (api.LLVMOrcLLJITGetTripleString)(self.linker.0));
            (api.LLVMSetDataLayout)(module, (api.LLVMOrcLLJITGetDataLayoutStr)(self.linker.0));
            // LoRes is already simplified; the full pipeline would double the time and gain nothing.
            let options = (api.LLVMCreatePassBuilderOptions)();
            let passed =
                api.check((api.LLVMRunPasses)(module, c"mem2reg".as_ptr(), machine, options));
            (api.LLVMDisposePassBuilderOptions)(options);
            passed?;
            api.attempt(|message| {
                (api.LLVMTargetMachineEmitToMemoryBuffer)(
                    machine,
                    module,
                    file_type,
                    message,
                    &raw mut output,
                )
            })?;
        }
        Ok(output)
    }

    fn take_machine(&self, level: Level) -> Result<Handle> {
        let mut idle = self.idle_machines.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(index) = idle.iter().position(|(known, _)| *known == level) {
            return Ok(idle.swap_remove(index).1);
        }
        let (api, (cpu, features), mut found) = (&self.api, target(level), null_mut());
        // SAFETY: the strings are C strings that outlive the calls.
        unsafe {
            let triple = (api.LLVMOrcLLJITGetTripleString)(self.linker.0);
            api.attempt(|message| (api.LLVMGetTargetFromTriple)(triple, &raw mut found, message))?;
            let create = api.LLVMCreateTargetMachine;
            Ok(Handle(create(
                found,
                triple,
                cpu.as_ptr(),
                features.as_ptr(),
                CODEGEN_DEFAULT,
                RELOCATION_PIC,
                CODE_MODEL_SMALL,
            )))
        }
    }
}

/// The memory of one linked object.
struct Linked {
    api: &'static Api,
    tracker: Handle,
}

impl Drop for Linked {
    fn drop(&mut self) {
        // SAFETY: the `Code` that owned this is gone, so nothing runs the object any more.
        unsafe {
            // If removing fails, the memory merely stays.
            self.api.check((self.api.LLVMOrcResourceTrackerRemove)(self.tracker.0)).ok();
            (self.api.LLVMOrcReleaseResourceTracker)(self.tracker.0);
        }
    }
}
