// An FTP server as a source.
import { Notifier, sharedAbort } from '../../util/async.js'
import { throwIfInterrupted } from '../../util/errors.js'
import type { ByteRange } from '../../util/ranges.js'
import { redactUrl } from '../../util/text.js'
import { sidecarSuffix } from '../../verify/roots.js'
import type { Root, TreeFile } from '../../verify/types.js'
import {
  silenceFault,
  sinkOf,
  SourceFault,
  type Description,
  type FetchRequest,
  type Source,
  type SourceState,
} from '../source.js'
import type { FtpFile } from './file.js'

/** The longest silence in a request that no download times. */
const PATIENCE_MS = 90_000

/** Reads a range into memory, which only the end of the file cuts short. */
export async function readRange(
  file: FtpFile,
  range: ByteRange,
  signal: AbortSignal | undefined,
): Promise<{ bytes: Buffer; total: number | undefined }> {
  const chunks: Uint8Array[] = []
  const attempt = sharedAbort()
  const abort = (): void => attempt.abort()
  const timer = setTimeout(abort, PATIENCE_MS)
  const alive = (): void => void timer.refresh()
  const take = (chunk: Uint8Array): void => {
    chunks.push(Buffer.from(chunk))
    alive()
  }
  signal?.addEventListener('abort', abort)
  try {
    throwIfInterrupted(signal)
    const total = await file.read({ range, sink: { ...sinkOf(take), alive }, signal: attempt.signal }, true)
    return { bytes: Buffer.concat(chunks), total }
  } catch (error) {
    throwIfInterrupted(signal)
    throw attempt.signal.aborted ? silenceFault(PATIENCE_MS) : error
  } finally {
    clearTimeout(timer)
    signal?.removeEventListener('abort', abort)
  }
}

export class FtpSource implements Source {
  readonly kind = 'mirror'
  readonly label: string
  readonly #changed = new Notifier()
  readonly #files = new Map<string, FtpFile>()

  /** `open` gives the file whose path is the URL's and then `suffix`. It throws a fault for a URL that cannot be used. */
  constructor(
    private readonly url: URL,
    private readonly connections: number,
    private readonly open: (suffix: string) => Promise<FtpFile>,
  ) {
    this.label = redactUrl(url)
  }

  get state(): SourceState {
    const file = this.#files.get('')
    const sequential = file?.restarts === false
    return {
      slots: sequential ? 1 : Math.min(this.connections, file?.sessions.limit ?? Infinity),
      sequential,
      transport: this.url.protocol === 'ftp:' ? 'ftp' : 'ftps',
    }
  }

  subscribe(listener: () => void): () => void {
    return this.#changed.subscribe(listener)
  }

  describe(signal: AbortSignal, onWait?: () => void): Promise<Description> {
    return this.#telling(async () => (await this.#file('')).describe({ signal, onWait }))
  }

  async fetch(request: FetchRequest): Promise<void> {
    await this.#telling(async () => (await this.#file('')).read(request))
  }

  trees(root: Root): TreeFile[] {
    const read: TreeFile['read'] = async (range, signal) => {
      const { bytes, total } = await readRange(await this.#file(sidecarSuffix(root)), range, signal)
      // Without its length, a tree's layout cannot be told.
      if (total === undefined) throw new SourceFault('not-found', 'it does not give the size of its tree')
      return { bytes, total }
    }
    return [{ read }]
  }

  close(): void {
    for (const file of this.#files.values()) file.close()
  }

  async #file(suffix: string): Promise<FtpFile> {
    const opened = this.#files.get(suffix) ?? (await this.open(suffix))
    // Another request may have opened it meanwhile.
    const file = this.#files.get(suffix) ?? opened
    this.#files.set(suffix, file)
    return file
  }

  /** Tells of a change in what the source can do. */
  async #telling<T>(request: () => Promise<T>): Promise<T> {
    const { slots } = this.state
    try {
      return await request()
    } finally {
      if (this.state.slots !== slots) this.#changed.notify()
    }
  }
}
