// Hashes a part file while it is being filled from its start, so that little is left to hash once it is whole.
import { open, type FileHandle } from 'node:fs/promises'
import { Notifier } from '../../../util/async.js'
import { swallow } from '../../../util/debug-log.js'
import { throwIfInterrupted } from '../../../util/errors.js'
import type { ReadonlyRangeSet } from '../../../util/ranges.js'
import type { Chain } from '../../../verify/chain/chain.js'
import { ChainRecorder } from '../../../verify/chain/recorder.js'
import { fastestCompress, portableCompress } from '../../../verify/kernels/sha256.js'

/** `node:crypto` is about this many times as fast as the WebAssembly kernel. */
const NATIVE_ADVANTAGE = 4

/** The bytes that it has hashed must not change. If it fails, the file is hashed in the usual way. */
export class Follower {
  readonly #grown = new Notifier()
  readonly #running: Promise<ChainRecorder | undefined>
  #file: FileHandle | undefined
  #isEnding = false

  constructor(
    private readonly path: string,
    private readonly size: number,
    private readonly have: ReadonlyRangeSet,
  ) {
    this.#running = this.#run().catch(swallow)
  }

  /** More of the file is there. */
  grown(): void {
    this.#grown.notify()
  }

  /** The chain of the whole file. Nothing if it is not `needed`, and hashing the file anew is the quicker way. */
  async finish(needed: boolean, signal: AbortSignal): Promise<Chain | undefined> {
    const recorder = await this.#stop()
    const isFarBehind = recorder && this.size - recorder.position > this.size / NATIVE_ADVANTAGE
    if (isFarBehind && !needed && fastestCompress() === portableCompress) return undefined
    const chain = await recorder?.finish(signal).catch(swallow)
    throwIfInterrupted(signal)
    return chain
  }

  async close(): Promise<void> {
    await this.#stop()
    await this.#file?.close()
  }

  #stop(): Promise<ChainRecorder | undefined> {
    this.#isEnding = true
    this.#grown.notify()
    return this.#running
  }

  get #available(): number {
    const [first] = this.have.ranges
    return first?.start === 0 ? first.end : 0
  }

  async #run(): Promise<ChainRecorder> {
    // The first write makes the file.
    await this.#grown.until(() => this.have.bytes > 0 || this.#isEnding)
    this.#file = await open(this.path)
    const recorder = new ChainRecorder(this.#file, this.path, this.size)
    while (!this.#isEnding) {
      const available = this.#available
      if (!(await recorder.step(available)))
        await this.#grown.until(() => this.#available > available || this.#isEnding)
    }
    return recorder
  }
}
