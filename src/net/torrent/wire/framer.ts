import { broken, Id, LARGEST_BLOCK, MAX_MESSAGE, type BlockPlace } from './messages.js'

const BLOCK_HEAD = 13

/** The bytes that it is given are valid only during the call. */
export interface Listener {
  onMessage(id: number, body: Buffer): void
  /** The part of a block that starts `at` bytes into it. */
  onBlock(place: BlockPlace, at: number, bytes: Buffer): void
}

/** Cuts a stream into messages. A block's data is passed on as it comes, and never gathered. */
export class Framer {
  readonly #listener: Listener
  readonly #head = Buffer.alloc(BLOCK_HEAD)
  #headLength = 0
  /** A message that has come in part. */
  #body: Buffer | undefined
  #block: BlockPlace | undefined
  /** How much of the body or block has come. */
  #filled = 0

  constructor(listener: Listener) {
    this.#listener = listener
  }

  /** Throws a SourceFault at a message that is past the limits. */
  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      if (this.#block) at = this.#passBlock(this.#block, chunk, at)
      else if (this.#body) at = this.#gatherBody(this.#body, chunk, at)
      else at = this.#readHead(chunk, at)
    }
  }

  #passBlock(block: BlockPlace, chunk: Buffer, at: number): number {
    const filled = this.#filled
    const part = chunk.subarray(at, at + block.length - filled)
    this.#filled += part.length
    if (this.#filled === block.length) this.#block = undefined
    this.#listener.onBlock(block, filled, part)
    return at + part.length
  }

  #gatherBody(body: Buffer, chunk: Buffer, at: number): number {
    const count = chunk.copy(body, this.#filled, at)
    this.#filled += count
    if (this.#filled === body.length) {
      this.#body = undefined
      this.#listener.onMessage(this.#head.readUInt8(4), body)
    }
    return at + count
  }

  #readHead(chunk: Buffer, from: number): number {
    const head = this.#head
    let at = from
    const fillTo = (length: number): boolean => {
      while (this.#headLength < length && at < chunk.length) head[this.#headLength++] = chunk[at++] ?? 0
      return this.#headLength >= length
    }
    if (!fillTo(4)) return at
    const length = head.readUInt32BE(0)
    if (length > MAX_MESSAGE) throw broken(`a message has ${length} bytes, and the limit is ${MAX_MESSAGE}`)
    if (length === 0) {
      this.#headLength = 0
      return at
    }
    if (!fillTo(5)) return at
    const id = head.readUInt8(4)
    const end = at + length - 1
    if (id === Id.piece) {
      if (length < 9 || length - 9 > LARGEST_BLOCK) throw broken(`a block's message has ${length} bytes`)
      if (!fillTo(BLOCK_HEAD)) return at
      if (length > 9)
        this.#block = { piece: head.readUInt32BE(5), offset: head.readUInt32BE(9), length: length - 9 }
    } else if (end > chunk.length) this.#body = Buffer.allocUnsafe(length - 1)
    else {
      this.#listener.onMessage(id, chunk.subarray(at, end))
      at = end
    }
    this.#headLength = this.#filled = 0
    return at
  }
}
