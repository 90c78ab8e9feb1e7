// The Merkle-radix tree, as the library offers it. The caller brings the database.
export { MerkleRadixTree, type MerkleRadixTreeOptions } from './agent.js'
export { type LeafCipher, leafCipher } from './cipher.js'
export { type KeyRange, type TreeKey, treeKey } from './keys.js'
export type { Branch, Interior, NodeHash, TreeRoot } from './nodes.js'
export { decodeProof, encodeProof, type Proof, verifyProof } from './proof.js'
export { type NodeDatabase, NodeStorage, type NodeStorageOptions } from './storage.js'
export { collectGarbage } from './walk.js'
