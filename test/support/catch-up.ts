// What a follower's index traffic comes to, after one change in a catalogue. The benchmark uses it too.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { CatalogCopy } from '../../src/collection/catalogue/copy.js'
import { Feeds } from '../../src/collection/follow/feeds.js'
import { Holdings } from '../../src/collection/holdings/holdings.js'
import { catalogId } from '../../src/collection/catalogue/link.js'
import { catalogIdentity, OwnTree } from '../../src/collection/holdings/own-tree.js'
import { Client } from '../../src/index.js'
import { ALL_KEYS } from '../../src/store/holdings/keys.js'
import { sha256 } from './data.js'

const entry = (n) => ({
  urn: `urn:fuchsia:${sha256(Buffer.from(String(n)))}`,
  size: n,
  name: `set/part-${n}.bin`,
})

/** The bytes are counted on the wire, in both directions, with libp2p's own framing and encryption. */
export async function catchUp(entries: number, folder: string) {
  const [publisher, follower] = await Promise.all(
    ['publisher', 'follower'].map(async (name) => {
      const client = new Client({ state: join(folder, name), listen: ['/ip4/127.0.0.1/tcp/0'] })
      return { client, holdings: await Holdings.open(client, join(folder, name)) }
    }),
  )
  const identity = catalogIdentity(publisher.holdings.index.state, folder)
  const catalog = new OwnTree(
    publisher.holdings.index.state,
    identity,
    Array.from({ length: entries }, (_, n) => entry(n)),
    () => {},
  )
  await catalog.commit()
  publisher.holdings.index.service.offer(catalogId(identity.signer.publicKey), catalog)

  let bytes = 0
  const [address] = publisher.client.addresses()
  const port = Number(/tcp\/(\d+)/.exec(address)[1])
  const counter = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true })
    for (const socket of [near, far])
      socket.on('data', (chunk) => (bytes += chunk.length)).on('error', () => {})
    near.pipe(far).pipe(near)
  })
  await once(counter.listen(0, '127.0.0.1'), 'listening')
  const link = {
    ...identity,
    publicKey: identity.signer.publicKey,
    peers: [address.replace(`/${port}/`, `/${counter.address().port}/`)],
  }
  const stop = new AbortController()
  const feeds = new Feeds(await follower.client.network(), link, stop.signal)
  const copy = new CatalogCopy(follower.holdings.index.state, link)
  const update = async () => {
    await feeds.changed.until(() => feeds.newest()?.signed.sequence === catalog.snapshot.signed.sequence)
    return copy.update(feeds.newest().signed, ALL_KEYS, feeds.fetch)
  }
  try {
    const listed = (await update()).added.length
    bytes = 0
    catalog.change(entry(7), { ...entry(entries), name: entry(7).name })
    await catalog.commit()
    const { added, removed } = await update()
    return { listed, added: added.length, removed: removed.length, bytes }
  } finally {
    stop.abort()
    await Promise.all([copy.close(), catalog.close()])
    for (const { holdings, client } of [follower, publisher])
      await holdings.close().then(() => client.close())
    counter.close()
  }
}
