import { Client } from '../../client.js'
import { FileSet } from '../../download/file-set.js'
import { clientOptions, interruptSignal, untilSeeded, type Flags } from '../common.js'
import { GetEntry, type Run } from './entry.js'
import { Progress } from './progress.js'
import { requestsOf, type Request } from './requests.js'
import { isFinishedSession, SessionFile } from './session-file.js'
import { stopWithProcess } from './stop-with-process.js'

async function fetchAll(requests: Iterable<Request>, flags: Flags, run: Run): Promise<void> {
  const session = flags.saveSession ? new SessionFile(flags.saveSession) : undefined
  const rest = requests[Symbol.iterator]()
  const set = new FileSet({
    width: () => flags.maxConcurrentDownloads,
    next() {
      const request = rest.next()
      if (request.done) return undefined
      const entry = new GetEntry(request.value.inputs, request.value.flags, run)
      return session?.watch(entry, request.value) ?? entry
    },
  })
  if (interruptSignal().aborted) set.stop()
  interruptSignal().addEventListener('abort', () => set.stop())
  await set.drain()
  await session?.save({ [Symbol.iterator]: () => rest })
}

export async function get(targets: string[], given: Flags): Promise<void> {
  const seed = given.seed ?? (Boolean(given.seedTime) || given.seedRatio !== undefined)
  const flags = { ...given, seed }
  if (targets.length === 0 && !flags.metalinkFile && isFinishedSession(flags)) return
  if (flags.stopWithProcess) stopWithProcess(flags.stopWithProcess)
  const requests = await requestsOf(targets, flags)
  const progress = new Progress(flags.quiet ?? false)
  const client = new Client({ ...clientOptions(flags), onNote: (text) => progress.say([text]) })
  const run: Run = { client, progress, seedings: [], unshared: given.seed === false, saved: 0 }
  try {
    await fetchAll(requests, flags, run)
    progress.stop()
    if (run.seedings.length === 0) return
    progress.say(['seeding: Ctrl-C stops'])
    const size = run.seedings.reduce((sum, seeding) => sum + seeding.size, 0)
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
