//! The `fuselane` command.

#![forbid(unsafe_code)]

use fuselane::Spillable;
use mimalloc::MiMalloc;

/// Planning makes many small allocations, which take a short query a tenth of its time otherwise.
#[global_allocator]
static ALLOCATOR: Spillable<MiMalloc> = Spillable(MiMalloc);

fn main() -> std::process::ExitCode {
    fuselane_cli::main(std::env::args_os()).into()
}
