import { createServer } from 'node:net'

createServer().listen(0, '127.0.0.1')
