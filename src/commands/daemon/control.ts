// pause, resume and rm.
import { resolve } from 'node:path'
import type { DownloadView, FolderView } from '../../daemon/views.js'
import { UsageError } from '../../util/errors.js'
import { print, printJson, reportError } from '../common.js'
import { connect } from './connect.js'
import type { DaemonFlags, PauseFlags, RemoveFlags } from './flags.js'

/** One that fails does not stop the rest. `act` gives the full id, if there is one. */
async function forEach(
  ids: string[],
  { json }: DaemonFlags,
  act: (id: string) => Promise<string | void>,
): Promise<void> {
  for (const id of ids) {
    try {
      const gid = await act(id)
      if (json) printJson(gid ? { gid } : { path: resolve(id) })
      else if (gid) print(gid)
    } catch (error) {
      reportError(error, { json, details: { id } })
    }
  }
}

function checkChoice(ids: string[], { all = false }: PauseFlags): void {
  if (all === ids.length > 0) throw new UsageError('give either ids from "rootget ls", or --all')
}

export async function pause(ids: string[], flags: PauseFlags): Promise<void> {
  checkChoice(ids, flags)
  const { call } = await connect(flags)
  if (flags.all) await call('aria2.pauseAll')
  await forEach(ids, flags, async (id) => {
    const { gid, status } = await call<DownloadView>('aria2.tellStatus', id, ['gid', 'status'])
    if (status === 'active' || status === 'waiting') return call<string>('aria2.pause', gid)
    if (status !== 'paused') throw new UsageError(`${gid} has stopped already (${status})`)
    return gid
  })
}

export async function resume(ids: string[], flags: PauseFlags): Promise<void> {
  checkChoice(ids, flags)
  const { call } = await connect(flags)
  if (flags.all) await call('aria2.unpauseAll')
  await forEach(ids, flags, (id) => call<string>('rootget.resume', id))
}

export async function remove(ids: string[], flags: RemoveFlags): Promise<void> {
  const { call } = await connect(flags)
  const listed = [
    ...(await call<DownloadView[]>('rootget.listDownloads')),
    ...(await call<FolderView[]>('rootget.listFolders')),
  ]
  await forEach(ids, flags, async (id) => {
    if (/^[\da-f]{1,16}$/i.test(id)) {
      const [match, other] = listed.filter(({ gid }) => gid.startsWith(id.toLowerCase()))
      if (other) throw new UsageError(`GID ${id} is not unique`)
      return call<string>('rootget.remove', match?.gid ?? id, { deleteData: flags.delete })
    }
    if (flags.delete || id === '') throw new UsageError('give an id from "rootget ls"')
    await call('rootget.removeHolding', resolve(id))
  })
}
