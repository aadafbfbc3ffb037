//! Sparse elimination: each node of the plan gathers a dense front, eliminates its pivots and passes the rest on.

use super::front::{FLOOR, Front};
use super::real::{Real, add_scaled, dot};
use super::symbolic::{Node, Plan};
use super::system::Weights;
use crate::control::{Meter, Result};

/// Triangular factors of `I - P`, stored by rows, node after node.
pub struct Factors<'a, T> {
    plan: &'a Plan,
    pivots: Vec<T>,
    lower: Vec<T>,
    upper: Vec<T>,
}

impl<'a, T: Real> Factors<'a, T> {
    /// Factors that can [`solve`](Self::solve) for any number of loads.
    pub fn new(plan: &'a Plan, weights: &Weights<T>, meter: &mut Meter) -> Result<Self> {
        Self::eliminate(plan, weights, meter, |_, _| ())
    }

    /// Replaces each load by its solution, in half the memory: the lower factor is used as it appears, and dropped.
    pub fn solve_once(plan: &'a Plan, weights: &Weights<T>, loads: &mut [Vec<T>], meter: &mut Meter) -> Result<()> {
        let mut ordered: Vec<Vec<T>> = loads.iter().map(|load| in_order(plan, load)).collect();
        let factors = Self::eliminate(plan, weights, meter, |factors, node| {
            for values in &mut ordered {
                factors.forward(node, &factors.lower, values);
            }
            factors.lower.clear();
        })?;
        ordered.into_iter().zip(loads).try_for_each(|(values, load)| factors.backward(values, load, meter))
    }

    /// Replaces the load by its solution.
    pub fn solve(&self, load: &mut [T], meter: &mut Meter) -> Result<()> {
        let (mut values, mut lower) = (in_order(self.plan, load), &self.lower[..]);
        for node in &self.plan.nodes {
            lower = self.forward(node, lower, &mut values);
            meter.spend((node.pivots.len() * node.size()) as u64 * T::SPARSE_COST)?;
        }
        self.backward(values, load, meter)
    }

    /// Replaces the mass that starts in each unknown by the visits that it pays to each.
    pub fn solve_transposed(&self, mass: &mut [T], meter: &mut Meter) -> Result<()> {
        let (mut values, mut known) = (in_order(self.plan, mass), Vec::new());
        let (mut upper, mut lower) = (&self.upper[..], &self.lower[..]);
        for node in &self.plan.nodes {
            gather(node, &values, &mut known);
            for k in 0..node.pivots.len() {
                let (row, moving);
                ((row, upper), moving) = (upper.split_at(known.len() - k - 1), known[k]);
                add_scaled(&mut known[k + 1..], moving, row);
            }
            places(node).zip(&known).for_each(|(place, &value)| values[place] = value);
            meter.spend(2 * (node.pivots.len() * node.size()) as u64 * T::SPARSE_COST)?;
        }
        for node in self.plan.nodes.iter().rev() {
            gather(node, &values, &mut known);
            for k in (0..known.len()).rev() {
                if k < node.pivots.len() {
                    known[k] = (known[k] / self.pivots[node.pivots.start + k]).flush(FLOOR);
                }
                let (row, visits);
                ((lower, row), visits) = (lower.split_at(lower.len() - k.min(node.pivots.len())), known[k]);
                add_scaled(&mut known, visits, row);
            }
            values[node.pivots.clone()].copy_from_slice(&known[..node.pivots.len()]);
        }
        self.plan.order.iter().zip(values).for_each(|(&unknown, value)| mass[unknown as usize] = value);
        Ok(())
    }

    fn eliminate(
        plan: &'a Plan,
        weights: &Weights<T>,
        meter: &mut Meter,
        mut after_node: impl FnMut(&mut Self, &Node),
    ) -> Result<Self> {
        let mut factors = Self { plan, pivots: Vec::new(), lower: Vec::new(), upper: Vec::with_capacity(plan.fill) };
        let mut remainders = vec![Vec::new(); plan.nodes.len()];
        let (mut front, mut local) = (Front::new(), vec![0; plan.order.len()]);
        for (index, node) in plan.nodes.iter().enumerate() {
            meter.spend(3 * node.size().pow(2) as u64)?;
            places(node).zip(0..).for_each(|(place, slot)| local[place] = slot);
            assemble(&mut front, plan, index, weights, &local);
            for &child in &node.children {
                let slots = plan.nodes[child].border.iter().map(|&place| local[place as usize]);
                let slots: Vec<usize> = slots.chain([node.size()]).collect();
                add_remainder(&mut front, &std::mem::take(&mut remainders[child]), &slots);
            }
            front.eliminate(node.pivots.len(), meter)?;
            remainders[index] = factors.store(&mut front, node);
            after_node(&mut factors, node);
        }
        Ok(factors)
    }

    /// Appends the front's share of the factors, and returns the rest of it.
    fn store(&mut self, front: &mut Front<T>, node: &Node) -> Vec<T> {
        let (pivots, size, unscale) = (node.pivots.len(), node.size(), T::from(1.0 / T::HEADROOM));
        let mut remainder = Vec::with_capacity(node.border.len() * (node.border.len() + 1));
        for i in 0..size {
            let row = front.row(i);
            self.lower.extend(row[..i.min(pivots)].iter().map(|&weight| weight * unscale));
            if i < pivots {
                self.pivots.push(row[i] * unscale);
                self.upper.extend_from_slice(&row[i + 1..size]);
            } else {
                remainder.extend_from_slice(&row[pivots..]);
            }
        }
        remainder
    }

    /// Moves the loads of the node's pivots to the later unknowns, and returns the unread part of `lower`.
    fn forward<'b>(&self, node: &Node, mut lower: &'b [T], values: &mut [T]) -> &'b [T] {
        let mut inflow = |count: usize, values: &[T]| {
            let row;
            (row, lower) = lower.split_at(count);
            dot(row, &values[node.pivots.start..])
        };
        for (count, place) in node.pivots.clone().enumerate() {
            values[place] = ((values[place] + inflow(count, values)) / self.pivots[place]).flush(FLOOR);
        }
        for &place in &node.border {
            let earned = inflow(node.pivots.len(), values);
            values[place as usize] += earned;
        }
        lower
    }

    fn backward(&self, mut values: Vec<T>, solution: &mut [T], meter: &mut Meter) -> Result<()> {
        let (mut upper, mut known) = (&self.upper[..], Vec::new());
        for node in self.plan.nodes.iter().rev() {
            gather(node, &values, &mut known);
            for k in (0..node.pivots.len()).rev() {
                let row;
                (upper, row) = upper.split_at(upper.len() - (known.len() - k - 1));
                known[k] = (known[k] + dot(row, &known[k + 1..])).flush(FLOOR);
            }
            values[node.pivots.clone()].copy_from_slice(&known[..node.pivots.len()]);
            meter.spend((node.pivots.len() * node.size()) as u64 * T::SPARSE_COST)?;
        }
        self.plan.order.iter().zip(values).for_each(|(&unknown, value)| solution[unknown as usize] = value);
        Ok(())
    }
}

/// The positions of a node's rows.
fn places(node: &Node) -> impl Iterator<Item = usize> {
    node.pivots.clone().chain(node.border.iter().map(|&place| place as usize))
}

fn gather<T: Real>(node: &Node, values: &[T], known: &mut Vec<T>) {
    known.clear();
    known.extend(places(node).map(|place| values[place]));
}

fn in_order<T: Real>(plan: &Plan, load: &[T]) -> Vec<T> {
    plan.order.iter().map(|&unknown| load[unknown as usize]).collect()
}

/// Starts a node's front with the matrix's own entries. `local` maps positions to rows of the front.
fn assemble<T: Real>(front: &mut Front<T>, plan: &Plan, index: usize, weights: &Weights<T>, local: &[usize]) {
    let (node, headroom) = (&plan.nodes[index], T::from(T::HEADROOM));
    front.reset(node.size());
    for &[row, column, entry] in plan.entries.get(index) {
        front.row(local[row as usize])[local[column as usize]] += weights.entries[entry as usize] * headroom;
    }
    for (row, &unknown) in plan.order[node.pivots.clone()].iter().enumerate() {
        front.row(row)[node.size()] = weights.exits[unknown as usize] * headroom;
    }
}

fn add_remainder<T: Real>(front: &mut Front<T>, remainder: &[T], slots: &[usize]) {
    for (entries, &row) in remainder.chunks_exact(slots.len()).zip(slots) {
        let row = front.row(row);
        entries.iter().zip(slots).for_each(|(&entry, &column)| row[column] += entry);
    }
}
