// What `get` needs for a folder's link, and loads only then.
export { downloadFolder } from '../../collection/folder/download.js'
export { folderTarget } from '../../link/folder-link.js'
export { folderOptions } from '../../options/folders.js'
