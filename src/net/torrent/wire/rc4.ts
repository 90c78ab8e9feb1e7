/** RC4, which Node offers only behind a flag. It hides nothing from anyone who tries; some peers insist on it. */
export class Rc4 {
  readonly #state = Int32Array.from({ length: 256 }, (_, index) => index)
  #i = 0
  #j = 0

  constructor(key: Uint8Array) {
    const state = this.#state
    for (let i = 0, j = 0; i < 256; i++) {
      const value = state[i] ?? 0
      j = (j + value + (key[i % key.length] ?? 0)) & 255
      state[i] = state[j] ?? 0
      state[j] = value
    }
  }

  /** Enciphers or deciphers `bytes` where they lie. */
  apply(bytes: Buffer): Buffer {
    const state = this.#state
    let i = this.#i
    let j = this.#j
    for (let at = 0, { length } = bytes; at < length; at++) {
      i = (i + 1) & 255
      const a = state[i] ?? 0
      j = (j + a) & 255
      const b = state[j] ?? 0
      state[i] = b
      state[j] = a
      bytes[at] = (bytes[at] ?? 0) ^ (state[(a + b) & 255] ?? 0)
    }
    this.#i = i
    this.#j = j
    return bytes
  }
}
