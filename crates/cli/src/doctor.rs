//! `fuselane doctor`: what the engine found on this machine.

use std::io::{self, Write};

use fuselane::{Database, Llvm};

use crate::failure::Outcome;

pub fn run() -> Outcome {
    let connection = Database::in_memory().connect();
    let mut out = io::stdout().lock();
    let (arch, os) = (std::env::consts::ARCH, std::env::consts::OS);
    writeln!(out, "Fuselane {} on {arch} {os}", env!("CARGO_PKG_VERSION"))?;
    let capped = std::env::var_os("FUSELANE_SIMD").is_some_and(|cap| !cap.is_empty());
    let remark = if capped { " (FUSELANE_SIMD is set)" } else { "" };
    writeln!(out, "instruction set  {}{remark}", connection.setting("simd")?)?;
    writeln!(out, "threads          {}", connection.setting("threads")?)?;
    writeln!(out, "memory limit     {}", connection.setting("memory_limit")?)?;
    writeln!(out, "machine profile  {}", crate::calibrate::status())?;
    writeln!(out, "Cranelift        built in")?;
    match Llvm::find() {
        Ok(llvm) => {
            writeln!(out, "LLVM             {} at {}", llvm.version(), llvm.path().display())?
        }
        Err(error) => {
            writeln!(out, "LLVM             not found\n\n{error}\n")?;
            writeln!(
                out,
                "Every query still runs, with the same answers. Cranelift compiles scalar loops where \
                 LLVM\nwould compile vector loops, so long queries are slower."
            )?;
        }
    }
    Ok(())
}
