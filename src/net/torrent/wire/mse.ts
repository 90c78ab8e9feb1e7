// Message stream encryption: a key exchange that hides the handshake, and RC4 for the rest if either side insists.
import { createHash, randomBytes, randomInt } from 'node:crypto'
import { SourceFault } from '../../source.js'
import type { Ciphers, Link } from './link.js'
import { Rc4 } from './rc4.js'

const PRIME = BigInt(
  '0xFFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A08798E3404DD' +
    'EF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A63A36210000000000090563',
)
const KEY_BYTES = 96
const LONGEST_PAD = 512
const PLAIN = 1
const RC4 = 2
const CHECK_BYTES = 8

const failed = (why: string): SourceFault =>
  new SourceFault('network', `the encrypted handshake failed: ${why}`)

const numberOf = (bytes: Buffer): bigint => BigInt(`0x${bytes.toString('hex')}`)

/** Always 96 bytes: one result in 256 starts with a zero, which counts. */
function power(base: bigint, exponent: bigint): Buffer {
  let result = 1n
  for (let rest = exponent, square = base; rest > 0n; rest >>= 1n, square = (square * square) % PRIME)
    if (rest & 1n) result = (result * square) % PRIME
  return Buffer.from(result.toString(16).padStart(2 * KEY_BYTES, '0'), 'hex')
}

export class KeyPair {
  readonly publicKey: Buffer
  readonly #secret: bigint

  constructor(secret: Buffer = randomBytes(20)) {
    this.#secret = numberOf(secret)
    this.publicKey = power(2n, this.#secret)
  }

  sharedWith(publicKey: Buffer): Buffer {
    return power(numberOf(publicKey), this.#secret)
  }
}

const sha1 = (label: string, ...parts: Uint8Array[]): Buffer =>
  parts.reduce((hash, part) => hash.update(part), createHash('sha1').update(label)).digest()

/** Names a torrent to one who knows its hash. */
function disguised(hash: Uint8Array, shared: Buffer): Uint8Array {
  const mask = sha1('req3', shared)
  return sha1('req2', hash).map((byte, at) => byte ^ mask.readUInt8(at))
}

function cipher(label: 'keyA' | 'keyB', shared: Buffer, hash: Uint8Array): Rc4 {
  const rc4 = new Rc4(sha1(label, shared, hash))
  rc4.apply(Buffer.alloc(1024))
  return rc4
}

function sendKey(link: Link, keys: KeyPair): void {
  link.send(Buffer.concat([keys.publicKey, randomBytes(randomInt(LONGEST_PAD + 1))]))
}

/** Eight zeros, the methods, and an empty pad. */
function methodsMessage(methods: number): Buffer {
  const bytes = Buffer.alloc(CHECK_BYTES + 6)
  bytes.writeUInt32BE(methods, CHECK_BYTES)
  return bytes
}

async function readMethods(link: Link, { receiving }: Ciphers): Promise<number> {
  const head = receiving.apply(await link.take(6))
  const pad = head.readUInt16BE(4)
  if (pad > LONGEST_PAD) throw failed(`a pad has ${pad} bytes`)
  receiving.apply(await link.take(pad))
  return head.readUInt32BE(0)
}

/** As the side that dialled. `first` is the start of the stream. */
export async function offerEncryption(
  link: Link,
  hash: Uint8Array,
  first: Buffer,
  insists: boolean,
  keys = new KeyPair(),
): Promise<void> {
  sendKey(link, keys)
  const shared = keys.sharedWith(await link.take(KEY_BYTES))
  const ciphers = { sending: cipher('keyA', shared, hash), receiving: cipher('keyB', shared, hash) }
  const offer = insists ? RC4 : PLAIN | RC4
  const length = Buffer.of(first.length >> 8, first.length & 255)
  const hidden = ciphers.sending.apply(Buffer.concat([methodsMessage(offer), length, first]))
  link.send(Buffer.concat([sha1('req1', shared), disguised(hash, shared), hidden]))
  const check = ciphers.receiving.apply(Buffer.alloc(CHECK_BYTES))
  if (!(await link.skipPast(check, LONGEST_PAD))) throw failed('its answer cannot be read')
  const choice = await readMethods(link, ciphers)
  if ((choice !== PLAIN && choice !== RC4) || !(choice & offer)) throw failed('it chose what was not offered')
  link.continueWith(choice === RC4 ? ciphers : undefined)
}

/** As the side that was dialled. `torrents` are those that may be meant. */
export async function acceptEncryption(
  link: Link,
  torrents: () => readonly { hash: Uint8Array; insists: boolean }[],
): Promise<void> {
  const theirs = await link.take(KEY_BYTES)
  const keys = new KeyPair()
  sendKey(link, keys)
  const shared = keys.sharedWith(theirs)
  if (!(await link.skipPast(sha1('req1', shared), LONGEST_PAD))) throw failed('it is no BitTorrent peer')
  const named = await link.take(20)
  const torrent = torrents().find(({ hash }) => named.equals(disguised(hash, shared)))
  if (!torrent) throw failed('it wants a torrent that is not here')
  const { hash, insists } = torrent
  const ciphers = { sending: cipher('keyB', shared, hash), receiving: cipher('keyA', shared, hash) }
  const read = async (count: number): Promise<Buffer> => ciphers.receiving.apply(await link.take(count))
  if ((await read(CHECK_BYTES)).some((byte) => byte !== 0)) throw failed('its offer cannot be read')
  const offer = await readMethods(link, ciphers)
  const first = await read((await read(2)).readUInt16BE())
  const choice = offer & PLAIN && !insists ? PLAIN : offer & RC4
  if (choice === 0) throw failed('it offers no method that will do')
  link.send(ciphers.sending.apply(methodsMessage(choice)))
  link.continueWith(choice === RC4 ? ciphers : undefined, first)
}
