// Checks a state folder's index against its signed roots, and builds it again from the files.
import { pipe } from 'it-pipe'
import { MerkleRadixTree } from '../../store/holdings/agent.js'
import { leafCipher } from '../../store/holdings/cipher.js'
import { leavesOf, storedTree } from '../../store/holdings/walk.js'
import { ignore } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { disk } from '../../util/disk.js'
import { throwIfInterrupted, VerificationError } from '../../util/errors.js'
import { countText } from '../../util/format.js'
import { hashFile } from '../../verify/hashing/files.js'
import { parseUrn } from '../../verify/roots.js'
import { taking, untilAborted, working } from '../stages.js'
import { Contents } from './entries.js'
import { readStamp } from './files.js'
import { readHead, writeHead } from './heads.js'
import { Journal, type Holding } from './journal.js'
import { holdingsIdentity, mismatches, OwnTree } from './own-tree.js'
import { IndexState } from './state.js'

/** One file is read while the one before it is hashed. */
const REHASHED_AT_ONCE = 4

export interface CheckReport {
  readonly holdings: number
  /** Empty if the index is sound. */
  readonly problems: string[]
  readonly rebuilt: boolean
}

async function problemOf(work: () => Promise<string | void>): Promise<string | void> {
  try {
    return await work()
  } catch (error) {
    if (!(error instanceof VerificationError)) throw error
    return error.message
  }
}

async function checkTree(
  state: IndexState,
  name: string,
  journal: Journal,
  signal: AbortSignal,
): Promise<string | void> {
  const slot = state.slot(name)
  try {
    const root = (await slot.readHead())?.snapshot?.root
    const held = name === 'holdings' ? journal.held() : undefined
    if (!root) return held?.length ? 'its signed root is missing' : undefined
    const cipher = leafCipher(holdingsIdentity(state).leafKey)
    let count = 0
    const walk = held
      ? mismatches(new MerkleRadixTree(slot.storage, root, { cipher }), new Contents(held))
      : leavesOf(storedTree(slot.storage, root))
    for (const steps = walk[Symbol.asyncIterator](); !(await steps.next()).done; count++)
      throwIfInterrupted(signal)
    if (held && count > 0) return `it differs from the list of files in ${countText(count, 'record')}`
  } finally {
    await slot.close()
  }
}

async function hashedAgain(holding: Holding, signal: AbortSignal): Promise<Holding> {
  const stamp = await readStamp(holding.path).catch(swallow)
  const hashed = stamp && (await hashFile(holding.path, { ...parseUrn(holding.urn), signal }).catch(swallow))
  throwIfInterrupted(signal)
  return hashed
    ? { ...holding, urn: hashed.root.urn, size: hashed.size, stamp, state: 'held' }
    : { ...holding, state: 'missing' }
}

async function rebuild(state: IndexState, journal: Journal, signal: AbortSignal): Promise<void> {
  await pipe(
    untilAborted([...journal.holdings.values()], signal),
    working(REHASHED_AT_ONCE, (holding: Holding) => hashedAgain(holding, signal)),
    taking((holding: Holding) => void journal.write(holding)),
  )
  throwIfInterrupted(signal)
  await journal.commit()
  // A sound head stays, for its number. Catalogues are built or fetched again when they are next used.
  for (const name of await state.slotNames()) {
    if (await problemOf(() => readHead(state.headPath(name)).then(ignore)))
      await disk.remove(state.headPath(name))
    const head = await readHead(state.headPath(name))
    if (head) await writeHead(state.headPath(name), { ...head, snapshot: undefined })
  }
  await state.openDatabase({ erase: true })
  const tree = new OwnTree(state, holdingsIdentity(state), journal.held(), ignore)
  await tree.commit().finally(() => tree.close())
}

export async function checkIndex(
  folder: string,
  options: { rebuild?: boolean; signal: AbortSignal },
): Promise<CheckReport> {
  const state = await IndexState.lock(folder)
  try {
    const journal = await Journal.read(state.folder)
    const problems =
      journal.damagedLines > 0
        ? [`the list of files has ${countText(journal.damagedLines, 'damaged line')}`]
        : []
    const unopened = await problemOf(() => state.openDatabase())
    if (unopened) problems.push(unopened)
    for (const name of unopened ? [] : new Set(['holdings', ...(await state.slotNames())])) {
      const problem = await problemOf(() => checkTree(state, name, journal, options.signal))
      if (problem) problems.push(`the tree "${name}" is damaged or was rolled back: ${problem}`)
    }
    if (options.rebuild) await rebuild(state, journal, options.signal)
    return { holdings: journal.held().length, problems, rebuilt: options.rebuild ?? false }
  } finally {
    await state.close()
  }
}
