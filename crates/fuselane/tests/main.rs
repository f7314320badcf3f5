mod api;
mod function_reference;
mod public_data;
mod random;
mod slt;
mod sql_files;
mod support;
mod tpch;
