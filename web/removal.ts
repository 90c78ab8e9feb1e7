// Asks before downloads are removed, and says what becomes of their files.
import type { DownloadView, RemovalFault } from '../src/daemon/views.js'
import { toast } from './controls.js'
import { downloadsText } from './describe.js'
import { byId, h, setText } from './dom.js'
import { call, failureText, refresh } from './rpc.js'

const MAX_LINES = 5

const dialog = byId<HTMLDialogElement>('confirm')
const deleteData = byId<HTMLInputElement>('confirm-delete')

/** The first of `lines`, and a count of the rest of `total`. */
function listItems(lines: readonly string[], total: number): HTMLElement[] {
  const shown = lines.slice(0, MAX_LINES)
  const rest = total - shown.length
  if (rest > 0 && shown.length > 0) shown.push(`and ${rest.toLocaleString()} more`)
  return shown.map((line) => h('li', line))
}

function showOutcome(): void {
  const outcome = byId('confirm-outcome')
  outcome.className = deleteData.checked ? 'notice bad' : 'notice plain'
  setText(
    outcome,
    deleteData.checked
      ? 'The files are deleted, finished or not. This cannot be undone. Edited files, and folders from a folder’s link, are kept.'
      : 'The files stay on the disk, finished or not. They are no longer served to others.',
  )
  setText(byId('confirm-remove'), deleteData.checked ? 'Remove and delete' : 'Remove')
}

async function remove(gids: readonly string[]): Promise<void> {
  byId('queue-error').hidden = true
  toast(`Removing ${downloadsText(gids.length)}…`)
  const faults = await call<RemovalFault[]>('rootget.removeMany', gids, { deleteData: deleteData.checked })
  toast(faults.length < gids.length ? `Removed ${downloadsText(gids.length - faults.length)}` : '')
  if (faults.length === 0) return
  const messages = faults.map(({ message }) => message)
  setText(byId('queue-error-title'), `${downloadsText(faults.length)} could not be removed:`)
  byId('queue-error-lines').replaceChildren(...listItems(messages, faults.length))
  byId('queue-error').hidden = false
}

/** `known` are those on the page, beyond which a selection may reach. */
export function confirmRemoval(gids: readonly string[], known: readonly DownloadView[]): void {
  const names = known.map(({ name }) => name)
  byId('confirm-set').hidden = known.every(({ listedCount }) => listedCount === undefined)
  setText(
    byId('confirm-title'),
    `Remove ${gids.length === 1 ? 'this download' : downloadsText(gids.length)}?`,
  )
  byId('confirm-names').replaceChildren(...listItems(names, gids.length))
  deleteData.checked = false
  showOutcome()
  dialog.returnValue = ''
  dialog.onclose = () => {
    if (!dialog.returnValue) return
    remove(gids)
      .catch((error) => toast(failureText(error)))
      .finally(refresh)
  }
  dialog.showModal()
}

deleteData.onchange = showOutcome
byId('queue-error-close').onclick = () => (byId('queue-error').hidden = true)
