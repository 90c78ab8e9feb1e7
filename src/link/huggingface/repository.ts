// Turns an `hf://` address into its repository's files, each with the hub's own hash of it.
import { ACCEPT_TERMS, logIn } from '../../net/http/model-hub/refusals.js'
import { endpoint, isOn, storedToken } from '../../net/http/model-hub/settings.js'
import { ExitCode, NetworkError, NotFoundError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import type { Draft } from '../draft.js'
import { safeRelativePath } from '../names.js'
import type { Remote } from '../remote.js'
import { Selection, type Patterns } from '../selection.js'
import { encodePath, HubApi } from './api.js'
import { parseHubName } from './name.js'
import { badListing, type ListedFile } from './replies.js'

const LARGEST_OVER_HTTP = 400e9
/** rootget's own records have such names, and a repository must not supply one. */
const OWN_NAME = /(^|\/)\.rootget-/i

function fileDraft({ path, size, hash }: ListedFile): Draft {
  const name = safeRelativePath(path)
  if (name === undefined || OWN_NAME.test(name))
    throw badListing(`${quoted(path)} is not a safe path to save under. Leave it out with --exclude`)
  if (hash === 'masked') {
    throw new NetworkError(
      `the repository is gated, and hides the hash of ${quoted(path)}: ${ACCEPT_TERMS}, and ${storedToken() ? "check that the token is that account's, and still good" : logIn()}`,
      ExitCode.unauthorized,
    )
  }
  if (hash.kind === 'git') return { name, size, gitBlob: hash.hex }
  const notes =
    size > LARGEST_OVER_HTTP
      ? [`${quoted(path)} is over 400 GB: Hugging Face may serve it only by Xet, which "hf download" speaks`]
      : []
  return { name, size, checksums: [{ algorithm: 'sha-256', hex: hash.hex }], notes }
}

export async function readRepository(
  address: string,
  remote: Remote,
  options: { selection?: Patterns; maxTries?: number },
): Promise<Draft[]> {
  const asked = parseHubName(address)
  const selection = new Selection(options.selection)
  const base = endpoint()
  if (isOn('HF_HUB_OFFLINE'))
    throw new NetworkError(`HF_HUB_OFFLINE is set, so Hugging Face is not asked for ${quoted(address)}`)
  const hasLogin = storedToken() !== undefined
  const api = new HubApi(base, remote, options.maxTries)
  // Under a former name, each request would cost a redirect.
  const { commit, id = asked.id } = await api.revisionOf(asked)
  const listed = await api.filesOf({ ...asked, id, revision: commit })
  if (listed.length === 0) throw new NotFoundError(`${quoted(address)} has no files`)
  const { type, revision } = asked
  const listedIn = { repository: `${type}/${asked.id}`, revision, commit }
  const folder = `${base}/${type === 'models' ? '' : `${type}/`}${id}/resolve/${commit}`
  return selection
    .pick(listed, ({ path }) => path)
    .map((file) => {
      const draft = fileDraft(file)
      const url = `${folder}/${encodePath(file.path)}`
      return { ...draft, listedIn, mirrors: [{ url, typed: true, modelHub: true, noTree: true, hasLogin }] }
    })
}
