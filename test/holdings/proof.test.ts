import fc from 'fast-check'
import { expect, test } from 'vitest'
import { decodeProof, encodeProof, verifyProof } from '../../src/store/holdings/index.js'
import { ALL_KEYS, KEY_BITS } from '../../src/store/holdings/keys.js'
import { BLAKE2S, hashNode, MAX_LEAF_BYTES } from '../../src/store/holdings/nodes.js'
import { signerOf, signRoot, verifySignedRoot } from '../../src/store/holdings/signed-root.js'
import { VerificationError } from '../../src/util/errors.js'
import { randomData } from '../support/data.js'
import { anyEntries, anyKey, numbered, treeOf } from './support.js'

const withKey = anyEntries.chain((entries) =>
  fc.tuple(fc.constant(entries), entries.length ? fc.oneof(anyKey, fc.constant(entries[0][0])) : anyKey),
)

function* alterations(bytes) {
  for (let at = 0; at < bytes.length; at++) {
    yield bytes.subarray(0, at)
    yield bytes.map((byte, i) => (i === at ? byte ^ (1 << (at % 8)) : byte))
  }
  yield Buffer.concat([bytes, Buffer.of(0)])
}

function rejects(check) {
  try {
    check()
  } catch (error) {
    return error instanceof VerificationError
  }
  return false
}

test('a proof shows the value of a present key, and the absence of any other', async () => {
  await fc.assert(
    fc.asyncProperty(withKey, async ([entries, key]) => {
      const { tree } = await treeOf(entries)
      const value = verifyProof(tree.root, key, decodeProof(encodeProof(await tree.prove(key))))
      expect(value && new Uint8Array(value)).toEqual(new Map(entries).get(key))
    }),
  )
})

test('each altered or truncated proof is rejected', async () => {
  await fc.assert(
    fc.asyncProperty(withKey, async ([entries, key]) => {
      const { tree } = await treeOf(entries)
      const proof = await tree.prove(key)
      const { nodes, value } = proof
      const reshaped = [
        ...nodes.map((_, i) => ({ ...proof, nodes: nodes.slice(0, i), value: undefined })),
        ...nodes.map((_, i) => ({ ...proof, nodes: nodes.toSpliced(i, 1) })),
        { ...proof, nodes: [...nodes, nodes.at(-1)] },
        { ...proof, value: value ? undefined : Buffer.of(1) },
      ]
      const forged = [...alterations(encodeProof(proof)), ...reshaped.map(encodeProof)]
      expect(
        forged.filter((bytes) => !rejects(() => verifyProof(tree.root, key, decodeProof(bytes)))),
      ).toEqual([])
    }),
    { numRuns: 12 },
  )
})

test("another key's proof does not show that a key is absent", async () => {
  const entries = numbered(20)
  const { tree } = await treeOf(entries)
  const [[key], ...others] = entries
  for (const [other] of others) {
    const borrowed = { ...(await tree.prove(other)), key, value: undefined }
    expect(() => verifyProof(tree.root, key, borrowed)).toThrow(VerificationError)
  }
})

test('a tree proves nothing about keys outside its range', async () => {
  const { tree } = await treeOf([], { range: { start: '8'.repeat(64), end: ALL_KEYS.end } })
  const proof = { ...(await tree.prove(ALL_KEYS.end)), key: ALL_KEYS.start }
  expect(() => verifyProof(tree.root, ALL_KEYS.start, proof)).toThrow(/outside/)
})

test.each([
  ['on the wrong side', '1'],
  ['of no bits', ''],
  ['longer than a key', '0'.repeat(KEY_BITS + 1)],
])('a correctly hashed branch %s is rejected', (_, path) => {
  const node = { left: { path, hash: '11'.repeat(32) } }
  const root = { ...ALL_KEYS, hash: hashNode('', node, ALL_KEYS, BLAKE2S) }
  expect(() => verifyProof(root, root.end, { key: root.end, root, nodes: [node] })).toThrow(/rules/)
})

test('a proof is refused just past its limits', () => {
  const proof = { key: ALL_KEYS.start, root: { ...ALL_KEYS, hash: '00' }, nodes: [] }
  const nodes = Array(KEY_BITS + 1).fill({})
  expect(() => decodeProof(encodeProof({ ...proof, nodes }))).toThrow(/over the limit/)
  const value = Buffer.alloc(MAX_LEAF_BYTES + 1)
  expect(() => decodeProof(encodeProof({ ...proof, value }))).toThrow(/over the limit/)
})

test('a signed root holds only unaltered, for its own key', async () => {
  const [signer, stranger] = [1, 2].map((seed) => signerOf(randomData(32, seed)))
  const signed = await signRoot(2 ** 40, { ...ALL_KEYS, hash: 'cd'.repeat(32) }, signer)
  expect(verifySignedRoot(signed.bytes, signer.publicKey)).toEqual(signed)
  expect(() => verifySignedRoot(signed.bytes, stranger.publicKey)).toThrow(/signature/)
  for (const bytes of alterations(signed.bytes)) {
    expect(() => verifySignedRoot(bytes, signer.publicKey)).toThrow(VerificationError)
  }
})
