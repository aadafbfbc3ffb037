//! The history of a path since it last left its start. Copies share what they have in common.

use crate::chain::{Chain, Output};

/// The states of a story are given at so many evenly spaced times.
pub const COURSE_POINTS: usize = 33;
/// The copies of one path note no more jumps than this.
const MOST_ENTRIES: usize = 1 << 21;
/// One state is kept for about every so many variables' worth of jumps.
const NUMBERS_PER_JUMP: usize = 16;
const NONE: u32 = u32::MAX;

#[derive(Debug, Default)]
pub struct Story {
    pub transitions: Vec<u32>,
    pub duration: f64,
    /// Row by row. The last is the state in which it earned.
    pub course: Vec<f64>,
}

/// Where a path is in the archive.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    entry: u32,
    depth: usize,
    time: f64,
}

impl Mark {
    const START: Self = Self { entry: NONE, depth: 0, time: 0.0 };

    /// Time counts from the first jump.
    pub fn after(self, time: f64) -> Self {
        Self { time: if self.depth > 0 && time.is_finite() { self.time + time } else { self.time }, ..self }
    }
}

struct Entry {
    parent: u32,
    transition: u32,
    time: f64,
    state: u32,
}

/// One that is not `on` notes nothing.
pub(super) struct Archive {
    on: bool,
    width: usize,
    entries: Vec<Entry>,
    /// The start comes first.
    states: Vec<f64>,
    /// That of the stay under way, if it earns.
    staying: Vec<f64>,
    chosen: Option<(Mark, Vec<f64>)>,
    story: Option<Story>,
}

impl Archive {
    pub fn new(width: usize, on: bool) -> Self {
        Self { on, width, entries: Vec::new(), states: Vec::new(), staying: Vec::new(), chosen: None, story: None }
    }

    pub fn begin(&mut self, registers: &[f64]) -> Mark {
        self.entries.clear();
        self.states.clear();
        self.states.extend_from_slice(&registers[..if self.on { self.width } else { 0 }]);
        Mark::START
    }

    /// Keeps the state before a step, if it earns there.
    pub fn remember(&mut self, registers: &[f64], chain: &Chain) {
        let earns = chain.holds(registers, Output::Running) || chain.holds(registers, Output::AtEnd);
        if self.on && (earns || self.staying.is_empty()) {
            self.staying.clear();
            self.staying.extend_from_slice(&registers[..self.width]);
        }
    }

    /// Returns the mark of a path after a step that led to these registers.
    pub fn note(&mut self, mark: Mark, fired: Option<usize>, registers: &[f64]) -> Mark {
        let Some(transition) = fired.filter(|_| self.on && self.entries.len() < MOST_ENTRIES) else { return mark };
        let is_kept = mark.depth.is_multiple_of(self.width.div_ceil(NUMBERS_PER_JUMP));
        let state = if is_kept { (self.states.len() / self.width) as u32 } else { NONE };
        self.states.extend_from_slice(&registers[..if is_kept { self.width } else { 0 }]);
        self.entries.push(Entry { parent: mark.entry, transition: transition as u32, time: mark.time, state });
        Mark { entry: self.entries.len() as u32 - 1, depth: mark.depth + 1, ..mark }
    }

    /// A path that goes on from its start begins a new story.
    pub fn restart(&self, mark: Mark, registers: &[f64]) -> Mark {
        let is_back = self.on && registers[..self.width] == self.states[..self.width];
        if is_back { Mark::START } else { mark }
    }

    /// Makes this the story if it `is_chosen`. With no `registers`, it earned during its last stay.
    pub fn offer(&mut self, is_chosen: bool, mark: Mark, registers: Option<&[f64]>) {
        if self.on && is_chosen {
            let last = registers.map_or_else(|| self.staying.clone(), |all| all[..self.width].to_vec());
            self.chosen = Some((mark, last));
        }
    }

    /// Writes the chosen path out, before the archive is used again.
    pub fn end(&mut self) {
        let Some((mark, last)) = self.chosen.take() else { return };
        let back =
            std::iter::successors(self.entries.get(mark.entry as usize), |it| self.entries.get(it.parent as usize));
        let mut entries: Vec<&Entry> = back.collect();
        entries.reverse();
        let kept: Vec<_> = entries.iter().filter(|entry| entry.state != NONE).collect();
        let mut course = self.states[..self.width].to_vec();
        for point in 1..COURSE_POINTS - 1 {
            let time = mark.time * point as f64 / (COURSE_POINTS - 1) as f64;
            let state = kept[..kept.partition_point(|entry| entry.time <= time)].last().map_or(0, |entry| entry.state);
            course.extend_from_slice(&self.states[state as usize * self.width..][..self.width]);
        }
        course.extend(last);
        let transitions = entries.iter().map(|entry| entry.transition).collect();
        self.story = Some(Story { transitions, duration: mark.time, course });
    }

    pub fn take(&mut self) -> Option<Story> {
        self.story.take()
    }
}
