//! Which ready node goes first.

use std::cmp::Reverse;

/// The lowest runs first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// It takes no time, and may end a row.
    Free {
        row: usize,
    },
    /// Several rows wait for it. The longest chain of work behind it goes first, then the most rows.
    Shared {
        chain: Reverse<usize>,
        rows: Reverse<usize>,
    },
    /// Its row has begun.
    Continuing {
        row: usize,
    },
    Opening {
        row: usize,
    },
}

/// A node as far as its rank goes.
pub(super) struct Shape<'a> {
    /// Earlier nodes.
    pub needs: Vec<usize>,
    pub rows: &'a [usize],
    /// It is neither cached nor one that always runs.
    pub works: bool,
}

pub(super) fn ranks(shapes: &[Shape<'_>]) -> Vec<Rank> {
    let mut behind = vec![0; shapes.len()];
    for (at, shape) in shapes.iter().enumerate().rev() {
        behind[at] += usize::from(shape.works);
        shape.needs.iter().for_each(|&need| behind[need] = behind[need].max(behind[at]));
    }
    let is_own_work = |at: usize| shapes[at].works && shapes[at].rows.len() == 1;
    let rank = |(shape, chain): (&Shape<'_>, usize)| match *shape.rows {
        [row, ..] if !shape.works => Rank::Free { row },
        [row] if shape.needs.iter().copied().any(is_own_work) => Rank::Continuing { row },
        [row] => Rank::Opening { row },
        _ => Rank::Shared { chain: Reverse(chain), rows: Reverse(shape.rows.len()) },
    };
    shapes.iter().zip(behind).map(rank).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_shared_chains_go_first_and_open_rows_before_new_ones() {
        let nodes: [(&str, &[usize], &[usize]); 7] = [
            ("short, for many", &[], &[0, 1, 2]),
            ("long, for few", &[], &[1, 2]),
            ("opens 0", &[], &[0]),
            ("opens 2", &[1], &[2]),
            ("continues 2", &[3], &[2]),
            ("opens 1", &[1], &[1]),
            ("ends 2", &[0, 4], &[2]),
        ];
        let ranks = ranks(&nodes.map(|(name, needs, rows)| Shape {
            needs: needs.into(),
            rows,
            works: name != "ends 2",
        }));
        let mut order: Vec<_> = ranks.into_iter().zip(nodes.map(|(name, ..)| name)).collect();
        order.sort();
        let expected =
            ["ends 2", "long, for few", "short, for many", "continues 2", "opens 0", "opens 1", "opens 2"];
        assert_eq!(order.into_iter().map(|(_, name)| name).collect::<Vec<_>>(), expected);
    }
}
