//! A control-flow graph under construction.

use racelens_ir::{Block, BlockId, Exit, Local, LocalId, NodeId, Op};

use crate::places::Tokens;

pub struct Builder {
    pub locals: Vec<Local>,
    pub nodes: Vec<Op>,
    /// By [`NodeId`].
    pub places: Vec<Tokens>,
    blocks: Vec<Block>,
    pub current: BlockId,
}

impl Default for Builder {
    fn default() -> Self {
        let (locals, nodes, places, blocks) = Default::default();
        let mut builder = Self { locals, nodes, places, blocks, current: BlockId(0) };
        builder.new_block();
        builder
    }
}

impl Builder {
    pub fn new_block(&mut self) -> BlockId {
        self.blocks.push(Block { nodes: Vec::new(), exit: Exit::Unreachable });
        BlockId(self.blocks.len() as u32 - 1)
    }

    pub fn new_local(&mut self, local: Local) -> LocalId {
        self.locals.push(local);
        LocalId(self.locals.len() as u32 - 1)
    }

    pub fn emit(&mut self, op: Op, at: Tokens) -> NodeId {
        let node = NodeId(self.nodes.len() as u32);
        self.nodes.push(op);
        self.places.push(at);
        self.blocks[self.current.0 as usize].nodes.push(node);
        node
    }

    /// Ends the current block. The caller chooses the next one.
    pub fn exit(&mut self, exit: Exit) {
        self.blocks[self.current.0 as usize].exit = exit;
    }

    /// Ends the current block, and goes on in one that nothing leads to.
    pub fn leave(&mut self, exit: Exit) {
        self.exit(exit);
        self.current = self.new_block();
    }

    /// Falls through to a block, and goes on there.
    pub fn enter(&mut self, block: BlockId) {
        self.exit(Exit::Goto(block));
        self.current = block;
    }

    /// The blocks, without the empty ones and with straight runs joined. Code that cannot be
    /// reached stays, so that its assertions and lines still get an answer.
    pub fn take_blocks(&mut self) -> Vec<Block> {
        let mut blocks = std::mem::take(&mut self.blocks);
        skip_empty(&mut blocks);
        let mut is_kept = needed(&mut blocks);
        join_runs(&mut blocks, &mut is_kept);
        let mut count = 0;
        let numbers = is_kept.iter().map(|&is_kept| {
            count += u32::from(is_kept);
            BlockId(count - 1)
        });
        let numbers: Vec<_> = numbers.collect();
        let mut kept = Vec::with_capacity(count as usize);
        for (mut block, _) in blocks.into_iter().zip(is_kept).filter(|(_, is_kept)| *is_kept) {
            each_target(&mut block.exit, |target| *target = numbers[target.0 as usize]);
            kept.push(block);
        }
        kept
    }
}

fn each_target(exit: &mut Exit, mut visit: impl FnMut(&mut BlockId)) {
    match exit {
        Exit::Goto(target) => visit(target),
        Exit::Branch { then, otherwise, .. } => [then, otherwise].into_iter().for_each(visit),
        Exit::Switch { cases, default, .. } => {
            cases.iter_mut().map(|case| &mut case.target).chain([default]).for_each(visit);
        }
        Exit::Any(targets) => targets.iter_mut().for_each(visit),
        Exit::Return { .. } | Exit::Unreachable => {}
    }
}

/// Sends every jump to an empty block on to where that one leads.
fn skip_empty(blocks: &mut [Block]) {
    let mut ends: Vec<Option<BlockId>> = vec![None; blocks.len()];
    let mut chain = Vec::new();
    for start in 0..blocks.len() {
        let mut at = start;
        while ends[at].is_none() {
            // Marked first, which ends an empty loop.
            ends[at] = Some(BlockId(at as u32));
            if let (Exit::Goto(next), true) = (&blocks[at].exit, blocks[at].nodes.is_empty()) {
                chain.push(at);
                at = next.0 as usize;
            }
        }
        let end = ends[at];
        chain.drain(..).for_each(|block| ends[block] = end);
    }
    for block in blocks {
        each_target(&mut block.exit, |target| *target = ends[target.0 as usize].unwrap_or(*target));
    }
}

/// The entry, the blocks with code, and all that they lead to.
fn needed(blocks: &mut [Block]) -> Vec<bool> {
    let mut is_needed: Vec<_> = blocks.iter().map(|block| !block.nodes.is_empty()).collect();
    is_needed[0] = true;
    let mut pending: Vec<_> = (0..blocks.len()).filter(|&block| is_needed[block]).collect();
    while let Some(block) = pending.pop() {
        each_target(&mut blocks[block].exit, |target| {
            if !std::mem::replace(&mut is_needed[target.0 as usize], true) {
                pending.push(target.0 as usize);
            }
        });
    }
    is_needed
}

fn join_runs(blocks: &mut [Block], is_kept: &mut [bool]) {
    let mut entries = vec![0u32; blocks.len()];
    entries[0] = 1;
    for (block, _) in blocks.iter_mut().zip(&*is_kept).filter(|(_, is_kept)| **is_kept) {
        each_target(&mut block.exit, |target| entries[target.0 as usize] += 1);
    }
    for block in 0..blocks.len() {
        while is_kept[block]
            && let Exit::Goto(BlockId(next)) = blocks[block].exit
            && next as usize != block
            && entries[next as usize] == 1
        {
            let empty = Block { nodes: Vec::new(), exit: Exit::Unreachable };
            let Block { nodes, exit } = std::mem::replace(&mut blocks[next as usize], empty);
            is_kept[next as usize] = false;
            blocks[block].nodes.extend(nodes);
            blocks[block].exit = exit;
        }
    }
}
