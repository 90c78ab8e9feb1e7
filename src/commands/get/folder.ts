// What `get` needs for a folder's link, and loads only then.
import type { Client } from '../../client.js'
import { downloadFolder } from '../../collection/folder/download.js'
import type { Download, DownloadOptions } from '../../download/types.js'
import { folderOptions } from '../../options/folders.js'
import type { Flags } from '../common.js'

export { folderTarget } from '../../link/folder-link.js'

export const startFolder = (
  client: Client,
  inputs: string[],
  flags: Flags,
  options: DownloadOptions,
): Download => downloadFolder(client, inputs, { ...folderOptions(flags), ...options })
