package sipua

// SetTableSize shrinks the tables of transactions and dialogs.
func (ua *UA) SetTableSize(n int) { ua.loop.Post(func() { ua.admission.tableSize = n }) }

// SetSourceStreams shrinks the strangers' connections from one address.
func (ua *UA) SetSourceStreams(n int) { ua.loop.Post(func() { ua.network.LimitSource(n) }) }
