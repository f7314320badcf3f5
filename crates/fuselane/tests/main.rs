mod api;
mod public_data;
mod slt;
mod sql_files;
mod support;
mod tpch;
