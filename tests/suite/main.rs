//! The tests of the program as users run it. They are one binary, since each would be linked anew.

mod bad_input;
mod binary_files;
mod command_line;
mod delimited_text;
mod derivatives;
mod dipoles;
mod documentation;
mod evcxr;
mod faults;
mod figures;
mod kernels;
mod language;
mod methods;
mod observations;
mod reference;
mod repl;
mod saved_models;
mod selectors;
mod session;
mod slurm;
mod starts;
mod support;
mod sweeps;
mod tables;
mod xyz;
