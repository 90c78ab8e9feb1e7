// One size of the index, in a process of its own so that its memory can be told. Arguments: build or measure, entries, folder.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { openDatabase } from '../src/collection/holdings/state.js'
import {
  encodeProof,
  leafCipher,
  MerkleRadixTree,
  NodeStorage,
  treeKey,
  verifyProof,
} from '../src/store/holdings/index.js'

const SAMPLES = 3000
const BATCH = 5000

const [mode, entries, folder] = [process.argv[2], Number(process.argv[3]), process.argv[4]!]
const database = await openDatabase(join(folder, 'db'))
const storage = new NodeStorage(database)
const options = { cipher: leafCipher(Buffer.alloc(32, 1)) }
const record = Buffer.alloc(128, 2)
const rootPath = join(folder, 'root.json')

if (mode === 'build') {
  const tree = await MerkleRadixTree.create(storage, options)
  const keys = Array.from({ length: entries }, (_, n) => treeKey(String(n))).sort()
  for (let at = 0; at < entries; at += BATCH)
    await tree.putMany(keys.slice(at, at + BATCH).map((key) => [key, record]))
  writeFileSync(rootPath, JSON.stringify(tree.root))
} else {
  const tree = new MerkleRadixTree(storage, JSON.parse(readFileSync(rootPath, 'utf8')), options)
  let proofBytes = 0
  const each = async (step: (n: number) => Promise<void>, from: number): Promise<number> => {
    const started = performance.now()
    for (let n = from; n < from + SAMPLES; n++) await step(n)
    return (performance.now() - started) / SAMPLES
  }
  const prove = async (n: number): Promise<void> => {
    const key = treeKey(String((n * 7919) % entries))
    const proof = await tree.prove(key)
    if (!verifyProof(tree.root, key, proof)) throw new Error(`entry ${n} is missing`)
    proofBytes = Math.max(proofBytes, encodeProof(proof).length)
  }
  await each(prove, 0)
  const proofMs = await each(prove, SAMPLES)
  const insertMs = await each((n) => tree.put(treeKey(`new ${process.pid} ${n}`), record), 0)
  writeFileSync(rootPath, JSON.stringify(tree.root))
  // LevelDB maps its tables, and those pages are the system's cache, not memory that the process needs.
  const anonymous = Number(/RssAnon:\s+(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))![1]) / 1024
  console.log(
    JSON.stringify({
      proofMs,
      insertMs,
      proofBytes,
      anonymous,
      resident: process.memoryUsage.rss() / 2 ** 20,
    }),
  )
}
await storage.flush()
await database.close()
