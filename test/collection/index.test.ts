import { expect, test } from 'vitest'
import { encodeRequest } from '../../src/collection/catalogue/messages.js'
import { IndexService } from '../../src/collection/catalogue/service.js'
import { treeKey } from '../../src/index.js'
import { numbered, treeOf } from '../holdings/support.js'
import { catchUp } from '../support/catch-up.js'
import { rootget, tempFolder } from '../support/fixtures.js'
import { KiB, newClient } from '../support/world.js'

test('after one change, a follower fetches only the paths that differ', async () => {
  const { bytes, ...changes } = await catchUp(3000, tempFolder())
  expect(changes).toEqual({ listed: 3000, added: 1, removed: 1 })
  expect(bytes).toBeLessThanOrEqual(32 * KiB)
})

test('holds exits with 32 when a peer hides a holding, and its question does not carry the URN', async () => {
  const urn = `urn:fuchsia:${'ab'.repeat(32)}`
  const { tree } = await treeOf([...numbered(20), [treeKey(urn), Buffer.alloc(100)]])
  const network = await newClient().network()
  const hiding = async (key) => ({
    signed: { sequence: 1, root: tree.root },
    proof: { ...(await tree.prove(key)), value: undefined },
  })
  await IndexService.start(network, { prove: hiding })
  expect((await rootget(['holds', network.addresses()[0], urn])).code).toBe(32)
  expect(encodeRequest({ type: 'holds', key: treeKey(urn) }).toString('hex')).not.toContain('abab')
})
