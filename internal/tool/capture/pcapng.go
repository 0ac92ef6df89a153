package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// maxBlock leaves room for key logs and name tables beside the largest frame.
const maxBlock = 16 << 20

// A blockChecker passes on only whole pcapng blocks whose lengths agree. pcapgo
// allocates what a length asks for, and takes a cut-off block for the end of the file.
type blockChecker struct {
	r     io.Reader
	order binary.ByteOrder
	block bytes.Buffer
}

func (c *blockChecker) Read(p []byte) (int, error) {
	if c.block.Len() == 0 {
		if err := c.load(); err != nil {
			c.block.Reset()
			return 0, err
		}
	}
	return c.block.Read(p)
}

func (c *blockChecker) load() error {
	var head [12]byte
	if _, err := io.ReadFull(c.r, head[:]); errors.Is(err, io.EOF) {
		return io.EOF
	} else if err != nil {
		return cutOff(err)
	}
	if bytes.HasPrefix(head[:], pcapngMagic) {
		c.order = binary.ByteOrder(binary.LittleEndian)
		if head[8] == 0x1a {
			c.order = binary.BigEndian
		}
	}
	size := c.order.Uint32(head[4:])
	if size < uint32(len(head)) || size > maxBlock {
		return fmt.Errorf("block length %d is not 12 to %d", size, maxBlock)
	}
	c.block.Write(head[:])
	if _, err := io.CopyN(&c.block, c.r, int64(size)-int64(len(head))); err != nil {
		return cutOff(err)
	}
	// Where the block types that carry data give its length.
	const oldPacket, simplePacket, enhancedPacket, secrets = 2, 3, 6, 10
	var at uint32
	switch c.order.Uint32(head[:]) {
	case oldPacket, enhancedPacket:
		at = 20
	case secrets:
		at = 12
	case simplePacket:
		if c.order.Uint32(head[8:]) > maxFrame {
			return errors.New("packet length is past any frame's")
		}
	}
	if at > 0 && (size < at+8 || c.order.Uint32(c.block.Bytes()[at:]) > size-at-8) {
		return errors.New("data length runs past its block")
	}
	return nil
}
