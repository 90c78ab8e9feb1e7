// Finds the peers that have a folder. It is imported only when there may be some, since it loads libp2p.
import { askBatch } from '../../net/peer/batch/ask.js'
import { MAX_BATCH_ITEMS } from '../../net/peer/batch/messages.js'
import { labelOf, type Contact } from '../../net/peer/discovery/addresses.js'
import { parseContacts } from '../../net/peer/network.js'
import { MAX_PAGE_BYTES } from './pages.js'
import type { Reach, Supplier } from './suppliers.js'

const BATCHES_AT_ONCE = 3
const MAX_FOUND_PEERS = 32

/** Calls `onPeer` for each peer that is named or found. Returns the function that stops looking. */
export async function findPeers(
  collection: string,
  named: readonly string[],
  reach: Reach,
  { onPeer, isFed }: { onPeer: (supplier: Supplier) => void; isFed: () => boolean },
): Promise<() => void> {
  const contacts = parseContacts(named, 'peer')
  const network = await reach.client.network()
  const seen = new Set<string | undefined>([network.libp2p.peerId.toString()])
  const add = (contact: Contact): void => {
    if (contact.id !== undefined && seen.has(contact.id)) return
    seen.add(contact.id)
    onPeer({
      label: labelOf(contact),
      kind: 'peer',
      width: BATCHES_AT_ONCE,
      batch: MAX_BATCH_ITEMS,
      fetch(items) {
        const maxBytes = items.reduce((sum, { size = MAX_PAGE_BYTES }) => sum + size, 0)
        return askBatch(network, contact, { collection, keys: items.map(({ key }) => key), maxBytes }, reach)
      },
    })
  }
  contacts.forEach(add)
  return network.seek(
    collection,
    (id, addresses) => seen.size <= MAX_FOUND_PEERS && add({ id, addresses }),
    isFed,
  )
}
