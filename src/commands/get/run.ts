import { once } from 'node:events'
import { basename } from 'node:path'
import { Client } from '../../client.js'
import type { Download, DownloadOptions, DownloadResult, Seeding } from '../../download/types.js'
import type { Target } from '../../link/target.js'
import { ignore } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { InterruptedError, UsageError } from '../../util/errors.js'
import { sizeText } from '../../util/format.js'
import { printable } from '../../util/text.js'
import { clientOptions, interruptSignal, print, printJson, reportError, untilSeeded } from '../common.js'
import type { GetFlags } from '../get.js'
import { printHashLine } from '../hash.js'
import { headersOf, resolveOptions } from '../target-options.js'
import { Progress, resultLines, sourceLines } from './progress.js'
import { requestsOf, type Request } from './requests.js'

const downloadOptions = (flags: GetFlags): DownloadOptions => ({
  dir: flags.dir,
  output: flags.out === '-' ? undefined : flags.out,
  range: flags.range,
  requireTree: flags.requireTree,
  repair: flags.repair ?? flags.checkIntegrity,
  continue: flags.continue,
  overwrite: flags.allowOverwrite,
  seed: flags.seed,
  headers: headersOf(flags),
  connectionsPerMirror: flags.maxConnectionPerServer,
  downloadLimit: flags.maxDownloadLimit,
  maxTries: flags.maxTries,
  stallTimeoutMs: flags.timeout,
  peerTimeoutMs: flags.peerTimeout,
  signal: interruptSignal(),
})

class Session {
  readonly seedings: Seeding[] = []
  /** Requests are resolved in their turn, and their files go to the front. */
  readonly #queue: (() => Promise<void>)[]
  readonly #running = new Set<Promise<void>>()

  constructor(
    private readonly client: Client,
    private readonly progress: Progress,
    requests: Request[],
  ) {
    this.#queue = requests.map((request) => () => this.#resolve(request)).reverse()
  }

  async run(concurrency: number): Promise<void> {
    while (this.#running.size > 0 || (this.#queue.length > 0 && !interruptSignal().aborted)) {
      while (this.#running.size < concurrency && this.#queue.length > 0 && !interruptSignal().aborted) {
        const task: Promise<void> = this.#queue.pop()!().finally(() => this.#running.delete(task))
        this.#running.add(task)
      }
      await Promise.race(this.#running)
    }
  }

  async #resolve({ inputs, flags }: Request): Promise<void> {
    try {
      const { out, followMetalink } = flags
      const output = out === '-' ? undefined : out
      const targets = await this.client.resolve(inputs, {
        ...resolveOptions(flags, interruptSignal()),
        output,
        followMetalink,
      })
      if (targets.length > 1 && (out !== undefined || flags.range)) {
        throw new UsageError(`-o and --range are for one file, and the target lists ${targets.length}`)
      }
      this.#queue.push(...targets.map((target) => () => this.#fetch(target, flags)).reverse())
    } catch (error) {
      this.progress.print(() => reportError(error, { json: flags.json && flags.out !== '-' }))
    }
  }

  async #fetch(target: Target, flags: GetFlags): Promise<void> {
    const { client, progress } = this
    const onNote = (text: string): void => progress.say([text])
    const options = { ...downloadOptions(flags), onNote }
    const piped = flags.out === '-'
    target.notes.forEach(onNote)
    const stream = piped ? client.stream(target, options) : undefined
    const download = stream ?? client.download(target, options)
    stream?.readable.pipe(process.stdout, { end: false })
    const announced = flags.seed ? this.#announce(download, flags) : undefined
    progress.downloads.add(download)
    try {
      const result = await download.done.finally(() => progress.downloads.delete(download))
      if (piped && process.stdout.writableNeedDrain) await once(process.stdout, 'drain').catch(swallow)
      if (result.seeding) this.seedings.push(result.seeding)
      await announced
      progress.say(resultLines(result))
      progress.print(() => printResult(result, flags))
    } catch (error) {
      const { path, completedBytes, verified, sources } = download.status()
      const keeps =
        path !== undefined &&
        completedBytes > 0 &&
        (verified === 'segments' || error instanceof InterruptedError)
      const lines = sourceLines(sources)
      if (lines.length > 0) progress.say(['sources:', ...lines])
      if (keeps)
        progress.say([
          `${sizeText(completedBytes)} of ${basename(path)} is kept: the same command carries on`,
        ])
      progress.print(() =>
        reportError(error, { json: flags.json && !piped, details: { path, completedBytes, sources } }),
      )
    }
  }

  /** Prints this node's link as soon as a peer that follows it would be answered. */
  async #announce(download: Download, { json }: GetFlags): Promise<void> {
    const { client } = this
    const offered = new Promise<void>((resolve) => {
      const unsubscribe = client.servedFiles.subscribe((urn) => urn === download.status().urn && resolve())
      void download.done.then(() => resolve(), ignore).then(unsubscribe)
    })
    try {
      await offered
      await client.listen()
    } catch {
      return
    }
    const { urn, size, path } = download.status()
    const link = client.link({ urn: urn!, size, name: basename(path!) })
    this.progress.print(() => (json ? printJson({ link }) : print(link)))
  }
}

function printResult({ seeding, ...result }: DownloadResult, { json, out, range }: GetFlags): void {
  const { path, urn } = result
  if (out === '-') return void (json && process.stderr.write(`${printable(JSON.stringify(result))}\n`))
  if (json) printJson({ ...result, link: seeding?.link() })
  else if (urn && !range) printHashLine(urn, path!)
  else print(printable(path!))
}

export async function get(targets: string[], given: GetFlags): Promise<void> {
  const seed = given.seed ?? (Boolean(given.seedTime) || given.seedRatio !== undefined)
  const flags = {
    ...given,
    seed,
    proxy: given.proxy ?? given.allProxy,
    downloadLimit: given.downloadLimit ?? given.maxOverallDownloadLimit,
  }
  if (flags.out === '' || flags.timeout === 0)
    throw new UsageError(flags.out === '' ? '-o needs a name' : '--timeout must be above 0')
  const requests = await requestsOf(targets, flags)
  const progress = new Progress(flags.quiet ?? false)
  const client = new Client({ ...clientOptions(flags), onNote: (text) => progress.say([text]) })
  try {
    const session = new Session(client, progress, requests)
    await session.run(flags.maxConcurrentDownloads)
    progress.stop()
    if (session.seedings.length === 0) return
    progress.say(['seeding: Ctrl-C stops'])
    const size = session.seedings.reduce((sum, seeding) => sum + seeding.size, 0)
    await untilSeeded(
      flags,
      () => ({ size, uploadedBytes: client.totals().uploadedBytes }),
      interruptSignal(),
    )
  } finally {
    progress.stop()
    await client.close()
  }
}
