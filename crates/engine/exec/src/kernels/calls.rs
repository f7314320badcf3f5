//! One thread's side of the functions that a stage calls, and the strings that they make.
//!
//! Those strings are transient. Rows in the stage's buffer and in later ones point at them, so once
//! there are many, those buffers are emptied and the strings are freed.

use std::cell::RefCell;
use std::rc::Rc;

use fuselane_lores::{Stage, Statement};
use fuselane_runtime::calls::{CallSite, Caller, Memo};
use fuselane_runtime::unnest::Unnester;
use fuselane_runtime::{Block, LaneFunction, LaneWords, Workers, active_lanes, query_arena};
use fuselane_types::{Arena, Result};

use crate::kernels::callee::{Local, Stop};

/// Strings of up to so many bytes stay in the second cache.
const FREED_FROM: usize = 256 << 10;

pub type Function<'a> = Box<dyn FnMut(*mut LaneWords, u32) -> Result<(), Stop> + 'a>;

pub struct Calls<'a> {
    stage: &'a Stage,
    local: Rc<Local>,
    /// One for each call on the buffer.
    memos: Vec<Memo>,
    unnester: Option<Unnester<'a>>,
    buffer_strings: Arena,
    /// Made inside the loop, and so perhaps in its registers until it returns.
    loop_strings: Rc<RefCell<Arena>>,
}

impl<'a> Calls<'a> {
    pub fn new(stage: &'a Stage, local: &Rc<Local>, workers: &Workers) -> Result<Self> {
        let unnester = |unnest| Unnester::new(unnest, &stage.output, &workers.memory);
        Ok(Self {
            stage,
            unnester: stage.unnest.as_ref().map(unnester).transpose()?,
            local: local.clone(),
            memos: stage.calls.iter().map(|_| Memo::default()).collect(),
            buffer_strings: query_arena(workers),
            loop_strings: Rc::new(query_arena(workers).into()),
        })
    }

    /// Gives `next` the rows that the following stage reads: the buffer's, or its lists' elements.
    pub fn run(
        &mut self,
        buffer: &mut Block,
        mut next: impl FnMut(&mut Block) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        self.fill_in(buffer)?;
        let Some(unnester) = &mut self.unnester else { return next(buffer) };
        unnester.restart();
        // SAFETY: strings are freed only after `stage::drain` has emptied the buffers with them.
        while let Some(elements) = unsafe { unnester.next(buffer, &self.buffer_strings) } {
            next(elements)?;
        }
        Ok(())
    }

    /// Fills in the columns of the stage's buffer that hold results of functions.
    fn fill_in(&mut self, buffer: &mut Block) -> Result<()> {
        let (workspace, epoch) = (&mut self.local.workspace.borrow_mut(), self.local.epoch());
        for (call, memo) in self.stage.calls.iter().zip(&mut self.memos) {
            let caller = Caller { memo, epoch, strings: &self.buffer_strings };
            // SAFETY: strings are freed only after `stage::drain` has emptied the buffers with them.
            let run = || unsafe { call.run(buffer, workspace, caller) };
            self.local.timing(|| call.site.function.name(), run)?;
        }
        Ok(())
    }

    pub fn has_many_buffer_strings(&self) -> bool {
        self.buffer_strings.used_bytes() >= FREED_FROM
    }

    pub fn has_many_loop_strings(&self) -> bool {
        self.loop_strings.borrow().used_bytes() >= FREED_FROM
    }

    /// This stage's buffer and all later ones must be empty.
    pub fn free_buffer_strings(&mut self) {
        self.local.free(&mut self.buffer_strings);
    }

    /// As `free_buffer_strings`, and the loop must not be running.
    pub fn free_all_strings(&mut self) {
        self.free_buffer_strings();
        self.local.free(&mut self.loop_strings.borrow_mut());
    }

    /// What the loop calls through a slot, for a SQL function.
    pub fn of_site(
        &self,
        slot: usize,
        site: &'a CallSite,
        is_brief: bool,
        workers: &Workers,
    ) -> Function<'a> {
        let ((arguments, results), local) = (call_words(self.stage, slot), self.local.clone());
        let strings =
            if is_brief { Rc::new(query_arena(workers).into()) } else { self.loop_strings.clone() };
        let mut memo = Memo::default();
        Box::new(move |first, mask| {
            let (strings, workspace) =
                (&mut strings.borrow_mut(), &mut local.workspace.borrow_mut());
            if is_brief && strings.used_bytes() >= FREED_FROM {
                local.free(strings);
            }
            workspace.rows.clear();
            workspace.rows.extend(active_lanes(mask).map(|lane| lane as u32));
            // SAFETY: `call_words` counted the words that the kernel's call passes.
            let words = unsafe { std::slice::from_raw_parts_mut(first, arguments + results) };
            let (arguments, results) = words.split_at_mut(arguments);
            let caller = Caller { memo: &mut memo, epoch: local.epoch(), strings };
            // SAFETY: lowering puts a call under a guard within which its arguments are live.
            let run = || unsafe { site.call(arguments, results, workspace, caller) };
            Ok(local.timing(|| site.function.name(), run)?)
        })
    }

    /// The same for a routine on words.
    pub fn of_routine(&self, slot: usize, routine: &'a dyn LaneFunction) -> Function<'a> {
        let ((arguments, results), local) = (call_words(self.stage, slot), self.local.clone());
        let mut memo = routine.is_worth_remembering().then(Memo::default);
        Box::new(move |first, mut mask| {
            let scratch = &mut local.scratch.borrow_mut();
            // SAFETY: `call_words` counted the words that the kernel's call passes.
            let words = unsafe { std::slice::from_raw_parts_mut(first, arguments + results) };
            let mut memo = memo
                .as_mut()
                .and_then(|memo| memo.wants(mask.count_ones() as usize).then_some(memo));
            if let Some(memo) = &mut memo {
                let (rows, (arguments, results)) =
                    (&mut local.workspace.borrow_mut().rows, words.split_at_mut(arguments));
                rows.clear();
                rows.extend(active_lanes(mask).map(|lane| lane as u32));
                memo.recall(arguments, results, rows, local.epoch());
                mask = rows.iter().fold(0, |mask, lane| mask | 1 << lane);
            }
            // SAFETY: lowering puts a call under a guard within which its arguments are live.
            let run = || unsafe { routine.call(words, mask, scratch) };
            local.timing(|| routine.name(), run)?;
            memo.into_iter().for_each(|memo| memo.remember(&mut words[arguments..]));
            Ok(scratch.arena.account()?)
        })
    }
}

/// The words that the call through a slot passes, and those that it returns.
fn call_words(stage: &Stage, slot: usize) -> (usize, usize) {
    let mut words = (0, 0);
    stage.kernel.walk(&mut |statement, _| match statement {
        Statement::Call { callee, arguments, results, .. } if callee.0 as usize == slot => {
            words = (arguments.len(), results.len())
        }
        _ => {}
    });
    words
}
