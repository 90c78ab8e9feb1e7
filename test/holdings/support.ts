import fc from 'fast-check'
import { MemoryLevel } from 'memory-level'
import { leafCipher, MerkleRadixTree, NodeStorage, treeKey } from '../../src/store/holdings/index.js'
import { differences, storedTree } from '../../src/store/holdings/walk.js'
import { randomData } from '../support/data.js'

/** Stores records as they are, so that equal records give equal roots. */
export const plain = { seal: (record) => record, open: (value) => value }
export const cipher = leafCipher(randomData(32, 'leaf key'))

/** Well-spread keys, keys that differ only at the very end or the very start, and the ends of the space. */
export const anyKey = fc.oneof(
  fc.nat(1000).map((n) => treeKey(String(n))),
  fc.nat(15).map((n) => n.toString(16).padStart(64, '0')),
  fc.nat(15).map((n) => n.toString(16).padStart(64, 'f')),
  fc.nat(255).map((n) => n.toString(16).padStart(2, '0').padEnd(64, '0')),
)
export const anyRecord = fc.uint8Array({ minLength: 1, maxLength: 4 })
export const anyEntries = fc.uniqueArray(fc.tuple(anyKey, anyRecord), {
  selector: ([key]) => key,
  maxLength: 30,
  size: 'max',
})

export async function treeOf(entries, options = {}, storageOptions = {}) {
  const database = new MemoryLevel()
  const storage = new NodeStorage(database, storageOptions)
  const tree = await MerkleRadixTree.create(storage, { cipher: plain, ...options })
  await tree.putMany(entries)
  return { database, storage, tree }
}

export async function contentsOf(tree) {
  const contents = {}
  for await (const [key, record] of tree.entries()) contents[key] = Buffer.from(record).toString('hex')
  return contents
}

export const asContents = (entries) =>
  Object.fromEntries([...entries].map(([key, record]) => [key, Buffer.from(record).toString('hex')]))

export async function nodesOf(storage, root, hash?) {
  const nodes = []
  for await (const { added } of differences(undefined, storedTree(storage, root, hash))) nodes.push(...added)
  return nodes
}

export const storedCount = async (database) => (await database.keys().all()).length

export const numbered = (count) =>
  Array.from({ length: count }, (_, n) => [treeKey(String(n)), Buffer.from(`record ${n}`)] as const)
