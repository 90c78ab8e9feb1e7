// An ordinary segmented download, for bare URLs. All it can notice is a file that changes on the way.
import { hash } from 'node:crypto'
import { SourceFault } from '../../net/source.js'
import { ExitCode, NetworkError } from '../../util/errors.js'
import { RangeSet } from '../../util/ranges.js'
import type { Member } from '../sources/source-pool.js'
import { nextSize, stage, stageStream } from '../staging.js'
import { Starved } from '../schedule/transfer.js'
import type { Work } from '../work.js'

/** After this many changes the file is read as one reply, which cannot mix two versions. */
const MAX_RESTARTS = 2

const keyOf = ({ source }: Member): string => hash('sha256', source.label).slice(0, 16)

async function fetchSized(work: Work, size: number): Promise<void> {
  const { ledger, sources, part, options } = work
  const subject = ledger.begin('none', 'unverified', size, options.range, part)
  const window = ledger.window!
  const adopted = await work.adopt('extend', size)
  const leftover = await part?.leftover()
  const checkpoint = leftover?.checkpoint?.subject === subject ? leftover.checkpoint : undefined
  // Progress counts only if one of the same mirrors still has the same version.
  const unchanged = (member: Member): boolean =>
    member.record.ready && checkpoint?.versions[keyOf(member)] === (member.description?.version ?? '')
  if (leftover && adopted) ledger.add(leftover.range, true)
  else if (leftover && checkpoint && sources.members.some(unchanged)) {
    for (const range of checkpoint.staged.within(leftover.range)) ledger.add(range, true)
    ledger.versions = { ...checkpoint.versions }
  } else if (leftover) await part!.discard()
  for (const member of sources.members) {
    const claimed = member.description?.size ?? size
    if (claimed === size) continue
    member.record.fault = new SourceFault('wrong-size', `its file has ${claimed} bytes, not ${size}`)
    member.record.standing = 'misfit'
  }
  sources.review()
  await stage(work, size, new RangeSet(ledger.have.gaps(window)), {
    admits: ({ record }) => record.standing === 'good',
    versionOf: (member) =>
      (ledger.versions[keyOf(member)] ??= member.description?.version ?? '') || undefined,
  })
}

async function fetchStream(work: Work, pinned: boolean): Promise<void> {
  const { ledger, sources, part, options } = work
  let failure: unknown = new Starved(sources.failure('the file'))
  for (const member of sources.members) {
    if (!member.record.ready || member.record.givenUp || (work.pipe && ledger.completedBytes > 0)) continue
    await ledger.stop()
    await part?.discard()
    ledger.begin('none', 'unverified', Infinity, undefined, undefined)
    try {
      const size = await stageStream(work, member, pinned)
      ledger.begin('none', 'unverified', size, options.range, undefined)
      return ledger.add({ start: 0, end: size }, true)
    } catch (error) {
      if (!(error instanceof Starved)) throw error
      failure = error
    }
  }
  throw failure
}

export async function fetchUnverified(work: Work): Promise<void> {
  const { target, sources, ledger, pipe, signal } = work
  for (let restarts = 0; ; restarts++) {
    const size = target.size ?? (await nextSize(sources, new Set(), signal))
    if (size === undefined) throw sources.failure('the file')
    try {
      const streams = size === Infinity || restarts > MAX_RESTARTS
      return await (streams ? fetchStream(work, restarts <= MAX_RESTARTS) : fetchSized(work, size))
    } catch (error) {
      // A mirror that gave this size at first, and another later, has a new file.
      const resized = ({ record, description }: Member): boolean =>
        record.standing === 'misfit' && description?.size === size
      const changed =
        error instanceof Starved
          ? target.size === undefined && sources.members.some(resized)
          : error instanceof SourceFault
      if (!changed) throw error
      if (pipe && pipe.position > (work.options.range?.start ?? 0)) {
        throw new NetworkError('the file changed on its server during the download', ExitCode.badReply)
      }
    }
    work.note('the file changed on its server: starting again')
    pipe?.rewind()
    await ledger.stop()
    await work.part?.discard()
    for (const { record } of sources.members) record.forgive()
    sources.describeAgain()
  }
}
