//! Instruments snippets of C, for tests.

use inkwell::context::Context;

use super::pipeline::{self, LoopHooks, ModuleSpec};
use super::program::{Program, Reach};
use crate::frontend::compile;
use crate::frontend::glue::Glue;
use crate::frontend::testing::project;
use crate::model::routine::{Direction, Routine};

/// The first of some files, instrumented with all its functions called.
pub struct Sample {
    pub program: Program,
    /// The text of the module.
    ir: String,
}

impl Sample {
    pub fn of(code: &str) -> Sample {
        Sample::of_files(&[("snippet.c", code)], LoopHooks::default())
    }

    pub fn of_files(files: &[(&str, &str)], loops: LoopHooks) -> Sample {
        let (project, _folder) = project(files);
        let glue = Glue { stub_names: &project.stub_names };
        let bitcode: Vec<_> = (project.units.iter())
            .map(|unit| compile::for_search(&project.toolchain, unit, &glue).unwrap())
            .collect();
        let called: Vec<_> = project.units[0].functions.iter().map(|f| f.name.clone()).collect();
        let spec = ModuleSpec {
            project: &project,
            unit: 0,
            bitcode: &bitcode,
            called: &called,
            loops,
            mutated: &Default::default(),
            first_cell: 0,
        };
        let context = Context::create();
        let (module, program) = pipeline::instrument(&context, &spec).unwrap();
        Sample { program, ir: module.print_to_string().to_string() }
    }

    pub fn reach(&self, function: &str) -> &Reach {
        &self.program.reach[function]
    }

    pub fn routine(&self, function: &str) -> &Routine {
        &self.program.routines[self.reach(function).routines[0]].routine
    }

    /// A branch as the text of its condition and its direction.
    pub fn branch(&self, number: usize) -> (&str, Direction) {
        let info = self.program.branches[number];
        let condition = &self.program.routines[info.routine].routine.conditions[info.condition];
        (&condition.text, condition.branches[number - info.first].direction)
    }

    /// How many calls of `callee` the instrumented body of a function has.
    pub fn calls(&self, function: &str, callee: &str) -> usize {
        let head = format!("@{function}(");
        let lines = self
            .ir
            .lines()
            .skip_while(|line| !(line.starts_with("define") && line.contains(&head)));
        let body: Vec<_> = lines.take_while(|line| *line != "}").collect();
        assert!(!body.is_empty(), "the module does not define {function}");
        body[1..].iter().filter(|line| line.contains(&format!("@{callee}("))).count()
    }
}
