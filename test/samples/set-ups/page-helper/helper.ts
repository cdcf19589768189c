import { leaveAll } from '../../probing'
import { ON_PAGE, ONCE_ON_PAGE } from '../../probes-on-page'

leaveAll({ ...ON_PAGE, ...ONCE_ON_PAGE })
