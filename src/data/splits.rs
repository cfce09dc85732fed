//! Training and test points. Where the choice is left to egp, copies of a point stay on its side.

use super::dataset::Dataset;
use super::subset::Subset;
use crate::data::copies::groups_of;
use crate::error::{Result, ensure};
use crate::runtime::random::Random;

impl Dataset {
    /// The other points, in their order, and the test points.
    pub fn split(&self, test: &Subset) -> Result<(Self, Self)> {
        let chosen = test.indices(self.len())?;
        if let Subset::Indices(_) = test {
            return self.split_at(&chosen);
        }
        // Each group of copies gets one chance, so the test keeps about its share.
        let firsts = self.first_copies()?;
        let of_firsts: Vec<usize> = chosen.iter().copied().filter(|&point| firsts[point] == point).collect();
        self.split_at(&with_their_copies(if of_firsts.is_empty() { &chosen } else { &of_firsts }, &firsts))
    }

    fn split_at(&self, test: &[usize]) -> Result<(Self, Self)> {
        self.require_room(self.len() + test.len())?;
        let mut in_test = vec![false; self.len()];
        test.iter().for_each(|&index| in_test[index] = true);
        let train: Vec<usize> = (0..self.len()).filter(|&index| !in_test[index]).collect();
        ensure!(
            !train.is_empty() && !test.is_empty(),
            "this leaves {} points to train on and {} to test on",
            train.len(),
            test.len()
        );
        Ok((self.select(&train), self.select(test)))
    }

    /// `count` splits in which each point is tested once. Without a seed, the test points of each follow each other.
    pub fn folds(&self, count: usize, seed: Option<u64>) -> Result<Vec<(Self, Self)>> {
        let firsts = self.first_copies()?;
        let distinct: Vec<usize> = (0..self.len()).filter(|&point| firsts[point] == point).collect();
        let n = distinct.len();
        ensure!(
            (2..=n).contains(&count),
            "the number of folds must be from 2 to that of the points, {n}, and is {count}"
        );
        self.require_room(count * self.len())?;
        let order = seed.map_or_else(|| (0..n).collect(), |seed| Random::new(seed).choose(n, n));
        let fold = |k: usize| {
            let chosen: Vec<usize> =
                order[k * n / count..(k + 1) * n / count].iter().map(|&index| distinct[index]).collect();
            let mut test = with_their_copies(&chosen, &firsts);
            test.sort_unstable();
            self.split_at(&test)
        };
        (0..count).map(fold).collect()
    }
}

/// The chosen points with all their copies.
fn with_their_copies(chosen: &[usize], firsts: &[usize]) -> Vec<usize> {
    let (mut groups, mut test) = (groups_of(firsts), Vec::new());
    for &point in chosen {
        test.append(&mut groups[firsts[point]]);
    }
    test
}
