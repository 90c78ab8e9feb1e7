// Eight SHA-256 hashes side by side, in half the time of one after another. OpenSSL has this for its own use on x86-64,
// and the optional package koffi can call it in Node. The layouts are those of its crypto/sha/asm/sha256-mb-x86_64.pl.
import { hash } from 'node:crypto'
import { log, swallow } from '../../util/debug-log.js'
import { MiB } from '../../util/units.js'
import { requireKoffi, type Koffi, type Library } from './koffi.js'
import { FIRST_STATE, STATE_BYTES } from './sha256.js'

const LANES = 8
/** OpenSSL counts its lanes in fours. */
const LANE_GROUPS = 2
const BLOCK = 64
const STATE_WORDS = 8
/** The padding is at least a set bit, and the message's length in 8 bytes. */
const PADDING_BYTES = 9
/** Hashing this much one message at a time takes about as long as loading koffi. */
const WORTH_LOADING_BYTES = 8 * MiB

/** Messages of one length, each a short prefix and then the next `leafBytes` of the data. */
export interface Leaves {
  /** A multiple of 64. */
  readonly leafBytes: number
  /** 55 at most, so that each message ends in one block of its own. */
  readonly prefixBytes: number
  readonly writePrefix?: (into: DataView, at: number, leaf: number) => void
}

const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length)

/** OPENSSL_INFO_CPU_SETTINGS. It asks for the processor's abilities, as words of 64 bits. */
const CPU_SETTINGS = 1008
/** In the second word. */
const SHA_INSTRUCTIONS = 1n << 29n

function usesShaInstructions(openssl: Library): boolean {
  const settings = String(openssl.func('const char *OPENSSL_info(int type)')(CPU_SETTINGS))
  const [, word = '0'] = /OPENSSL_ia32cap=0x\w+:(0x[\da-f]+)/.exec(settings) ?? []
  return (BigInt(word) & SHA_INSTRUCTIONS) !== 0n
}

export class Sha256Lanes {
  /** With SHA instructions two lanes take about as long as one hash, and without them 2.5 times as long. */
  readonly isSecondLaneFree: boolean
  readonly #koffi: Koffi
  readonly #compress: (...args: unknown[]) => unknown
  /** The first word of each lane, then the second of each, and so on. */
  readonly #states = new Uint32Array(new ArrayBuffer(4 * STATE_WORDS * LANES))
  /** The same, for when only the first two lanes run. */
  readonly #pair = new Uint32Array(new ArrayBuffer(4 * STATE_WORDS * LANES))
  /** For each lane, in 16 bytes: the address of its input, and the count of blocks. */
  readonly #inputs = new DataView(new ArrayBuffer(16 * LANES))
  /** For each lane, a block that is put together here. */
  readonly #edges = new Uint8Array(new ArrayBuffer(BLOCK * LANES))
  readonly #edgesView = viewOf(this.#edges)
  readonly #edgesAddress: number

  constructor(koffi: Koffi) {
    this.#koffi = koffi
    const openssl = koffi.load(null)
    this.isSecondLaneFree = usesShaInstructions(openssl)
    this.#compress = openssl.func('void sha256_multi_block(void *states, void *inputs, int groups)')
    this.#edgesAddress = this.#addressOf(this.#edges)
  }

  /**
   * Puts the digest of each whole leaf of `data` into `output`, and returns how many there were. `beside` is the state
   * of another hash, which is taken through those leaves as they are.
   */
  digestLeaves(
    data: Uint8Array,
    { leafBytes, prefixBytes, writePrefix }: Leaves,
    output: Uint8Array,
    beside?: Uint8Array,
  ): number {
    if (leafBytes < 2 * BLOCK || leafBytes % BLOCK !== 0 || prefixBytes > BLOCK - PADDING_BYTES)
      throw new RangeError(
        `leaves of ${leafBytes} bytes with a prefix of ${prefixBytes} do not fit the lanes`,
      )
    const count = Math.floor(data.length / leafBytes)
    const address = this.#addressOf(data)
    const [input, digests, firstState] = [viewOf(data), viewOf(output), viewOf(FIRST_STATE)]
    const [edges, edgesView] = [this.#edges, this.#edgesView]
    const headBytes = BLOCK - prefixBytes
    for (let first = 0; first < count; first += LANES) {
      const lanes = Math.min(LANES, count - first)
      for (let lane = 0; lane < lanes; lane++) {
        this.#setState(lane, firstState, 0)
        writePrefix?.(edgesView, lane * BLOCK, first + lane)
        this.#copyToEdges(lane * BLOCK + prefixBytes, input, (first + lane) * leafBytes, headBytes)
      }
      this.#run(lanes, this.#edgesAddress, BLOCK, 1)
      if (beside) this.#runBeside(viewOf(beside), lanes, address + first * leafBytes, leafBytes, headBytes)
      else this.#run(lanes, address + first * leafBytes + headBytes, leafBytes, leafBytes / BLOCK - 1)
      edges.fill(0)
      for (let lane = 0; lane < lanes; lane++) {
        this.#copyToEdges(lane * BLOCK, input, (first + lane + 1) * leafBytes - prefixBytes, prefixBytes)
        edges[lane * BLOCK + prefixBytes] = 0x80
        edgesView.setUint32((lane + 1) * BLOCK - 4, (prefixBytes + leafBytes) * 8)
      }
      this.#run(lanes, this.#edgesAddress, BLOCK, 1)
      for (let lane = 0; lane < lanes; lane++) this.#getState(lane, digests, (first + lane) * STATE_BYTES)
    }
    return count
  }

  /** Takes each state of `starts` through its own `segmentBytes` of `data`, and puts the state after into `ends`. */
  advance(data: Uint8Array, segmentBytes: number, starts: Uint8Array, ends: Uint8Array): void {
    const count = starts.length / STATE_BYTES
    if (segmentBytes < BLOCK || segmentBytes % BLOCK !== 0 || count * segmentBytes > data.length)
      throw new RangeError(`${data.length} bytes do not hold ${count} segments of ${segmentBytes}`)
    const address = this.#addressOf(data)
    const [before, after] = [viewOf(starts), viewOf(ends)]
    for (let first = 0; first < count; first += LANES) {
      const lanes = Math.min(LANES, count - first)
      for (let lane = 0; lane < lanes; lane++) this.#setState(lane, before, (first + lane) * STATE_BYTES)
      this.#run(lanes, address + first * segmentBytes, segmentBytes, segmentBytes / BLOCK)
      for (let lane = 0; lane < lanes; lane++) this.#getState(lane, after, (first + lane) * STATE_BYTES)
    }
  }

  /** The memory of an ArrayBuffer never moves, and a process's addresses fit a number. */
  #addressOf(bytes: Uint8Array): number {
    return Number(this.#koffi.address(bytes))
  }

  #copyToEdges(to: number, data: DataView, from: number, length: number): void {
    const edges = this.#edgesView
    let done = 0
    for (; done + 4 <= length; done += 4) edges.setInt32(to + done, data.getInt32(from + done, true), true)
    for (; done < length; done++) edges.setUint8(to + done, data.getUint8(from + done))
  }

  #setState(lane: number, from: DataView, at: number): void {
    for (let word = 0; word < STATE_WORDS; word++)
      this.#states[word * LANES + lane] = from.getUint32(at + 4 * word)
  }

  #getState(lane: number, into: DataView, at: number): void {
    for (let word = 0; word < STATE_WORDS; word++)
      into.setUint32(at + 4 * word, this.#states[word * LANES + lane] ?? 0)
  }

  /** The first `lanes` each take `blocks` blocks. Their inputs start at `address`, and lie `stride` bytes apart. */
  #run(lanes: number, address: number, stride: number, blocks: number): void {
    for (let lane = 0; lane < LANES; lane++)
      this.#setInput(lane, address + lane * stride, lane < lanes ? blocks : 0)
    this.#compress(this.#states, this.#inputs.buffer, LANE_GROUPS)
  }

  /** Takes each of the first `lanes` in turn through its leaf past `headBytes`, while `state` goes through all of that leaf. */
  #runBeside(state: DataView, lanes: number, address: number, leafBytes: number, headBytes: number): void {
    const [states, pair, inputs] = [this.#states, this.#pair, this.#inputs.buffer]
    for (let lane = 2; lane < LANES; lane++) this.#setInput(lane, 0, 0)
    for (let word = 0; word < STATE_WORDS; word++) pair[word * LANES] = state.getUint32(4 * word)
    for (let lane = 0; lane < lanes; lane++) {
      for (let word = 0; word < STATE_WORDS; word++) pair[word * LANES + 1] = states[word * LANES + lane] ?? 0
      this.#setInput(0, address + lane * leafBytes, leafBytes / BLOCK)
      this.#setInput(1, address + lane * leafBytes + headBytes, leafBytes / BLOCK - 1)
      this.#compress(pair, inputs, 1)
      for (let word = 0; word < STATE_WORDS; word++) states[word * LANES + lane] = pair[word * LANES + 1] ?? 0
    }
    for (let word = 0; word < STATE_WORDS; word++) state.setUint32(4 * word, pair[word * LANES] ?? 0)
  }

  #setInput(lane: number, address: number, blocks: number): void {
    this.#inputs.setUint32(16 * lane, address % 2 ** 32, true)
    this.#inputs.setUint32(16 * lane + 4, Math.floor(address / 2 ** 32), true)
    this.#inputs.setInt32(16 * lane + 8, blocks, true)
  }
}

/** Whether they give what `node:crypto` gives, in each lane and with some lanes idle, on shared memory. */
export function lanesPassSelfTest(lanes: Pick<Sha256Lanes, 'digestLeaves'>): boolean {
  const [count, leafBytes] = [LANES + 3, 3 * BLOCK]
  const sample = new Uint8Array(new SharedArrayBuffer(count * leafBytes + 1), 1)
  for (const index of sample.keys()) sample[index] = (index * index + 7) % 251
  const digests = Buffer.alloc(count * STATE_BYTES)
  const writePrefix = (into: DataView, at: number, leaf: number): void => into.setUint8(at, leaf)
  lanes.digestLeaves(sample, { leafBytes, prefixBytes: 1, writePrefix }, digests)
  const expected = Array.from({ length: count }, (_, leaf) => {
    const message = Buffer.concat([
      Buffer.of(leaf),
      sample.subarray(leaf * leafBytes, (leaf + 1) * leafBytes),
    ])
    return hash('sha256', message, 'buffer')
  })
  return digests.equals(Buffer.concat(expected))
}

/** Nothing on another processor, or if koffi is not installed, does not find the function, or gives a wrong result. */
export function nativeLanes(loadKoffi = requireKoffi): Sha256Lanes | undefined {
  if (process.arch !== 'x64') return undefined
  try {
    const lanes = new Sha256Lanes(loadKoffi() as Koffi)
    return lanesPassSelfTest(lanes) ? lanes : undefined
  } catch (error) {
    return swallow(error)
  }
}

let chosen: { lanes: Sha256Lanes | undefined } | undefined
let bytesSoFar = 0

/** The lanes for hashing `bytes` more, once this thread has hashed enough to be worth loading them. */
export function lanesFor(bytes: number): Sha256Lanes | undefined {
  bytesSoFar += bytes
  if (!chosen && bytesSoFar > WORTH_LOADING_BYTES) {
    const lanes = nativeLanes()
    chosen = { lanes }
    log('info', 'check', () => `SHA-256 takes ${lanes ? 'eight messages' : 'one message'} at a time`)
  }
  return chosen?.lanes
}
