// Hashes a part file while it is being filled from its start, so that little is left to hash once it is whole.
import { open, type FileHandle } from 'node:fs/promises'
import { swallow } from '../../../util/debug-log.js'
import { throwIfInterrupted } from '../../../util/errors.js'
import type { Chain } from '../../../verify/chain/chain.js'
import { MAX_CHAINED_BYTES } from '../../../verify/chain/format.js'
import { ChainRecorder } from '../../../verify/chain/recorder.js'
import { BYTES_PER_WORKER } from '../../../verify/hashing/pool.js'
import { fastestCompress, portableCompress } from '../../../verify/kernels/sha256.js'
import type { Attempt } from '../../attempt.js'
import { SMALL_BYTES } from '../small.js'

/** `node:crypto` is about this many times as fast as the WebAssembly kernel. */
const NATIVE_ADVANTAGE = 4
/** It first lets bytes gather for this long. A fast download so shows at once that it is worth a worker. */
const GATHER_MS = 200

/** The bytes that it has hashed must not change. If it fails, the file is hashed in the usual way. */
export class Follower {
  readonly #running: Promise<ChainRecorder | undefined>
  #file: FileHandle | undefined
  #isEnding = false

  /** Nothing for a file that is hashed at once anyway, or is too long for a chain. */
  static of(path: string, attempt: Attempt, withDefaultRoot: boolean): Follower | undefined {
    const size = attempt.window.end
    const fits = size > SMALL_BYTES && size <= MAX_CHAINED_BYTES
    return fits ? new Follower(path, size, attempt, withDefaultRoot) : undefined
  }

  private constructor(
    private readonly path: string,
    private readonly size: number,
    private readonly attempt: Attempt,
    private readonly withDefaultRoot: boolean,
  ) {
    this.#running = this.#run().catch(swallow)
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
    this.attempt.grown.notify()
    return this.#running
  }

  get #available(): number {
    const [first] = this.attempt.have.ranges
    return first?.start === 0 ? first.end : 0
  }

  async #gather(): Promise<void> {
    const deadline = performance.now() + GATHER_MS
    while (!this.#isEnding && this.#available < BYTES_PER_WORKER && performance.now() < deadline)
      await this.attempt.grown.next()
  }

  async #run(): Promise<ChainRecorder> {
    const { grown, have } = this.attempt
    // The first write makes the file.
    await grown.until(() => have.bytes > 0 || this.#isEnding)
    this.#file = await open(this.path)
    const recorder = new ChainRecorder(this.#file, this.path, this.size, {
      withDefaultRoot: this.withDefaultRoot,
    })
    await this.#gather()
    while (!this.#isEnding) {
      const available = this.#available
      if (!(await recorder.step(available)))
        await grown.until(() => this.#available > available || this.#isEnding)
    }
    return recorder
  }
}
