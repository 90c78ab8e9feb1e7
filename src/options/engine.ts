// What the options mean to the engine.
import type { DownloadOptions } from '../download/types.js'
import type { ResolveOptions } from '../link/resolve.js'
import type { Target } from '../link/target.js'
import { UsageError } from '../util/errors.js'
import { countText } from '../util/format.js'
import { accessOf, headersOf } from './requests.js'
import type { Settings } from './table.js'
import { wantedOf } from './wanted.js'

export const resolveOptions = (settings: Settings): ResolveOptions => ({
  trees: settings.tree,
  checksums: settings.checksum,
  peers: settings.peer,
  headers: headersOf(settings),
  access: accessOf(settings),
  output: settings.out === '-' ? undefined : settings.out,
  followMetalink: settings.followMetalink,
  followTorrent: settings.followTorrent,
  btPeers: settings.btPeer,
  btTrackers: settings.btTracker,
  btExcludedTrackers: settings.btExcludeTracker,
  ftpUser: settings.ftpUser,
  ftpPassword: settings.ftpPasswd,
  conditionalGet: settings.conditionalGet,
  dir: settings.dir,
  ...wantedOf(settings),
})

export const downloadOptions = (settings: Settings): DownloadOptions => ({
  dir: settings.dir,
  output: settings.out === '-' ? undefined : settings.out,
  range: settings.range,
  requireTree: settings.requireTree,
  repair: settings.repair,
  continue: settings.continue,
  overwrite: settings.allowOverwrite,
  conditionalGet: settings.conditionalGet,
  remoteTime: settings.remoteTime,
  seed: settings.seed,
  ftpUser: settings.ftpUser,
  ftpPassword: settings.ftpPasswd,
  headers: headersOf(settings),
  access: accessOf(settings),
  connectionsPerMirror: settings.maxConnectionPerServer,
  downloadLimit: settings.maxDownloadLimit,
  uploadLimit: settings.maxUploadLimit,
  maxTries: settings.maxTries,
  stallTimeoutMs: settings.timeout,
  retryWaitMs: settings.retryWait,
  lowestSpeed: settings.lowestSpeedLimit,
  peerTimeoutMs: settings.peerTimeout,
  btMaxPeers: settings.btMaxPeers,
  btRequireEncryption: settings.btRequireCrypto || settings.btForceEncryption,
  btPeerExchange: settings.enablePeerExchange,
  btSaveMetadata: settings.btSaveMetadata,
  btMetadataOnly: settings.btMetadataOnly,
})

/** Of the files that the inputs describe, those that are wanted, with the size that was given. */
export function chooseTargets(targets: readonly Target[], { selectFile, size, range }: Settings): Target[] {
  const [first] = targets
  if (first?.torrent && targets.length === 1 && !first.name)
    return [{ ...first, size, choice: { ...first.choice, numbers: selectFile } }]
  const beyond = selectFile?.find(({ from }) => from > targets.length)
  if (beyond) {
    throw new UsageError(
      `select-file asks for file ${beyond.from}, and the target lists ${countText(targets.length, 'file')}`,
    )
  }
  const chosen = targets.filter(
    (_, index) => selectFile?.some(({ from, to }) => from <= index + 1 && index < to) ?? true,
  )
  if (chosen.length > 1 && (range || size !== undefined)) {
    throw new UsageError(`range and size are for one file, and the target lists ${chosen.length}`)
  }
  if (size === undefined) return chosen
  return chosen.map((target) => {
    if ((target.size ?? size) === size) return { ...target, size }
    throw new UsageError(`the size is given as ${size}, and the target says ${target.size}`)
  })
}
