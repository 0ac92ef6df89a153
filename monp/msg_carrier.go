package monp

// A DataCarrier carries a message of MCData, which package mcdata reads (TS 24.379 15.1.23).
type DataCarrier struct {
	Message []byte
}

// Type returns [TypeDataCarrier].
func (*DataCarrier) Type() MessageType { return TypeDataCarrier }

func (m *DataCarrier) layout(c *codec) {
	c.rest("carried message", &m.Message)
}

// A VideoCarrier carries a message of MCVideo (TS 24.281 17.1) (TS 24.379 15.1.22).
type VideoCarrier struct {
	Message []byte
}

// Type returns [TypeVideoCarrier].
func (*VideoCarrier) Type() MessageType { return TypeVideoCarrier }

func (m *VideoCarrier) layout(c *codec) {
	c.rest("carried message", &m.Message)
}
