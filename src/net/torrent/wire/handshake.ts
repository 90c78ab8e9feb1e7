import type { InfoHashes } from '../../../torrent/types.js'
import { SourceFault } from '../../source.js'
import type { Link } from './link.js'
import { acceptEncryption, offerEncryption } from './mse.js'

const PROTOCOL = Buffer.from('\x13BitTorrent protocol', 'latin1')
const HANDSHAKE_MS = 10_000
const EXTENSIONS = 0x10
const FAST = 0x04
const UPGRADE = 0x10

/** Our side of the handshakes of one torrent. */
export interface Greeter {
  readonly hashes: InfoHashes
  readonly peerId: Uint8Array
  readonly requiresEncryption: boolean
}

/** What a handshake says of the other side. */
export interface Greeting {
  readonly id: Buffer
  readonly hasExtensions: boolean
  readonly isFast: boolean
  /** It may be asked for hashes. Any other peer hangs up at that. */
  readonly speaksV2: boolean
}

interface Start {
  readonly hash: Buffer
  readonly offersUpgrade: boolean
  readonly abilities: Pick<Greeting, 'hasExtensions' | 'isFast'>
}

/** One way to open a connection. */
export interface Way {
  readonly version: 'v1' | 'v2'
  readonly isHidden: boolean
}

/** A hash as the wire has it. */
const short = (hex: string | undefined): Buffer => Buffer.from(hex?.slice(0, 40) ?? '', 'hex')

const wireHashes = ({ hashes }: Greeter): Buffer[] =>
  [short(hashes.v1), short(hashes.v2)].filter(({ length }) => length > 0)

/** In the order of trying. */
export function waysOf({ hashes, requiresEncryption }: Greeter): Way[] {
  const hidings = requiresEncryption ? [true] : [false, true]
  const versions = (['v1', 'v2'] as const).filter((version) => hashes[version] !== undefined)
  return versions.flatMap((version) => hidings.map((isHidden) => ({ version, isHidden })))
}

function handshake(hash: Buffer, peerId: Uint8Array, offersUpgrade: boolean): Buffer {
  const reserved = Buffer.of(0, 0, 0, 0, 0, EXTENSIONS, 0, FAST | (offersUpgrade ? UPGRADE : 0))
  return Buffer.concat([PROTOCOL, reserved, hash, peerId])
}

/** All but the peer's id, which some send only once they are answered. */
async function readStart(link: Link): Promise<Start> {
  if (!(await link.take(PROTOCOL.length)).equals(PROTOCOL))
    throw new SourceFault('network', 'it is no BitTorrent peer')
  const rest = await link.take(28)
  const has = (at: number, bit: number): boolean => (rest.readUInt8(at) & bit) !== 0
  const abilities = { hasExtensions: has(5, EXTENSIONS), isFast: has(7, FAST) }
  return { hash: rest.subarray(8), offersUpgrade: has(7, UPGRADE), abilities }
}

async function inTime<T>(link: Link, shake: () => Promise<T>): Promise<T> {
  const late = (): void => link.close(new SourceFault('network', `no answer for ${HANDSHAKE_MS / 1000} s`))
  const timer = setTimeout(late, HANDSHAKE_MS)
  try {
    return await shake()
  } finally {
    clearTimeout(timer)
  }
}

/** A hybrid that is dialled by its v1 hash offers to upgrade, and a peer that can answers with the v2 hash. */
export function greet(link: Link, us: Greeter, way: Way): Promise<Greeting> {
  return inTime(link, async () => {
    const { v2 } = us.hashes
    const hash = short(us.hashes[way.version])
    const offersUpgrade = way.version === 'v1' && v2 !== undefined
    const ours = handshake(hash, us.peerId, offersUpgrade)
    if (way.isHidden) await offerEncryption(link, hash, ours, us.requiresEncryption)
    else link.send(ours)
    const theirs = await readStart(link)
    const speaksV2 = theirs.hash.equals(short(v2))
    if (!speaksV2 && !theirs.hash.equals(hash))
      throw new SourceFault('not-found', 'it answered for another torrent')
    return { ...theirs.abilities, speaksV2, id: Buffer.from(await link.take(20)) }
  })
}

/** Answers a caller, in the clear or not, for whichever of `torrents` it wants. */
export function answer<T extends Greeter>(
  link: Link,
  torrents: () => readonly T[],
): Promise<{ torrent: T; greeting: Greeting }> {
  return inTime(link, async () => {
    const known = (): { torrent: T; hash: Buffer; insists: boolean }[] =>
      torrents().flatMap((torrent) =>
        wireHashes(torrent).map((hash) => ({ torrent, hash, insists: torrent.requiresEncryption })),
      )
    if (!(await link.peek(PROTOCOL.length)).equals(PROTOCOL)) await acceptEncryption(link, known)
    const theirs = await readStart(link)
    const torrent = known().find(({ hash }) => hash.equals(theirs.hash))?.torrent
    if (!torrent) throw new SourceFault('not-found', 'it wants a torrent that is not here')
    if (torrent.requiresEncryption && !link.isEncrypted)
      throw new SourceFault('network', 'it does not encrypt')
    const v2 = short(torrent.hashes.v2)
    const speaksV2 = v2.length > 0 && (theirs.offersUpgrade || theirs.hash.equals(v2))
    link.send(handshake(speaksV2 ? v2 : theirs.hash, torrent.peerId, false))
    return { torrent, greeting: { ...theirs.abilities, speaksV2, id: Buffer.from(await link.take(20)) } }
  })
}
