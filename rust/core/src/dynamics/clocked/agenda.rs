//! Which clock is due first, in a tournament tree. Of clocks that tie, the one declared first wins.

/// Times that differ by a smaller share are equal but for rounding, as three periods of 0.1 and one of 0.3 are.
pub(super) const TIE: f64 = 1e-12;

#[inline]
pub(super) fn is_sooner(time: f64, than: f64) -> bool {
    time < than * (1.0 - TIE)
}

/// The root is at 1, and the leaves are the second half.
#[derive(Clone)]
pub(super) struct Agenda(Vec<(f64, usize)>);

impl Agenda {
    pub fn new(dues: impl ExactSizeIterator<Item = f64>) -> Self {
        let leaves = dues.len().next_power_of_two();
        let mut agenda = Self(vec![(f64::INFINITY, 0); 2 * leaves]);
        dues.enumerate().for_each(|(clock, due)| agenda.0[leaves + clock] = (due, clock));
        (1..leaves).rev().for_each(|place| agenda.play(place));
        agenda
    }

    /// The time and the clock.
    #[inline]
    pub fn first(&self) -> (f64, usize) {
        self.0[1]
    }

    #[inline]
    pub fn set(&mut self, clock: usize, due: f64) {
        let mut place = self.0.len() / 2 + clock;
        self.0[place] = (due, clock);
        while place > 1 {
            place /= 2;
            self.play(place);
        }
    }

    #[inline]
    fn play(&mut self, place: usize) {
        let second_wins = is_sooner(self.0[2 * place + 1].0, self.0[2 * place].0);
        self.0[place] = self.0[2 * place + usize::from(second_wins)];
    }
}
