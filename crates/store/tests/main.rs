mod catalog;
mod changes;
mod damage;
mod file;
mod fixture;
mod kill;
mod load;
mod support;
