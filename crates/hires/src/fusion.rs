//! Finds the loops of a plan by clique formation (Love, chapter 4).
//!
//! One algorithm runs twice. Outer fusion groups the operators that work on a morsel while it is in
//! the cache: a pipeline. Inner fusion cuts each pipeline into the loops that keep a record in
//! registers.

use crate::{NodeId, Op, Plan, Shape};

/// What a node is to clique formation. Any node may start a clique.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Interior,
    /// Ends the clique that it is in: its consumers need all of its result.
    Terminator,
    /// A terminator that is in no clique.
    Excluded,
}

/// Groups the nodes of a DAG into cliques, in time linear in its edges.
///
/// `inputs[n]` lists nodes below `n`. Each node that is not excluded lands in exactly one clique,
/// whose nodes ascend, and no clique reads a later one. As in the thesis, a terminator pulls in all
/// that leads to it, and a node that leads to several goes to the first that is needed.
pub fn cliques(inputs: &[Vec<usize>], roles: &[Role]) -> Vec<Vec<usize>> {
    // The most terminators on any path from a node to an output, itself included.
    let mut waves = vec![0; roles.len()];
    for node in (0..roles.len()).rev() {
        waves[node] += usize::from(roles[node] != Role::Interior);
        for input in &inputs[node] {
            waves[*input] = waves[*input].max(waves[node]);
        }
    }
    let mut neighbours = vec![Vec::new(); roles.len()];
    for node in (0..roles.len()).filter(|node| roles[*node] != Role::Excluded) {
        for input in inputs[node]
            .iter()
            .filter(|input| roles[**input] == Role::Interior && waves[**input] == waves[node])
        {
            neighbours[node].push(*input);
            neighbours[*input].push(node);
        }
    }
    let mut clique_of = vec![None; roles.len()];
    let mut cliques: Vec<Vec<usize>> = Vec::new();
    for node in (0..roles.len()).filter(|node| roles[*node] != Role::Excluded) {
        let clique = clique_of[node].unwrap_or(cliques.len());
        cliques.resize_with(cliques.len().max(clique + 1), Vec::new);
        cliques[clique].push(node);
        let mut pending = vec![node];
        while let Some(member) = pending.pop() {
            if clique_of[member].replace(clique).is_none() {
                pending.extend(&neighbours[member]);
            }
        }
    }
    cliques.sort_by_key(|clique| std::cmp::Reverse(waves[clique[0]]));
    cliques
}

/// The loops of one pipeline, each a chain of operators.
pub type Pipeline = Vec<Vec<NodeId>>;

/// The pipelines that the output needs, in the order of the operators that end them.
pub fn fuse(plan: &Plan) -> Vec<Pipeline> {
    let reachable = plan.reachable();
    let nodes = || plan.nodes().iter().zip(&reachable);
    let inputs: Vec<Vec<usize>> = nodes()
        .map(|(node, reachable)| if *reachable { node.op.dependencies() } else { Vec::new() })
        .map(|inputs| inputs.into_iter().map(|input| input.0 as usize).collect())
        .collect();
    let by_depth = nodes().map(|(node, reachable)| match node.vector_type.shape {
        _ if !reachable || node.op.input().is_none() => Role::Excluded,
        Shape::Morsels { .. } => Role::Interior,
        _ => Role::Terminator,
    });
    let mut roles: Vec<Role> = by_depth.collect();
    let mut outer = cliques(&inputs, &roles);
    outer.sort_by_key(|clique| clique.last().copied());
    let mut pipeline_of = vec![0; roles.len()];
    for (index, clique) in outer.iter().enumerate() {
        clique.iter().for_each(|node| pipeline_of[*node] = index);
    }

    for (role, node) in roles.iter_mut().zip(plan.nodes()) {
        if *role == Role::Interior && matches!(node.op, Op::Collect { .. }) {
            *role = Role::Terminator;
        }
    }
    let mut pipelines = vec![Vec::new(); outer.len()];
    for inner in cliques(&inputs, &roles) {
        pipelines[pipeline_of[inner[0]]]
            .push(inner.into_iter().map(|node| NodeId(node as u32)).collect());
    }
    pipelines
}
