package keeper

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"sxfs/internal/wait"
)

// A request to read is some pages' numbers. One on the other line starts with one of these.
const (
	writeRequest = iota // then a Batch
	closeRequest
	trimRequest // then a page's number
)

const maxMessage = 1 << 20

// A line carries requests one way and answers the other, each behind its length.
type line struct {
	mu     sync.Mutex
	socket *wait.File
	in     *bufio.Reader
	out    []byte
	broken error // after which an answer could be taken for another request's
}

func newLine(file *os.File) *line {
	socket := &wait.File{File: file}
	return &line{socket: socket, in: bufio.NewReaderSize(socket, 8<<10)}
}

func (l *line) send(message []byte) error {
	l.out = append(binary.BigEndian.AppendUint32(l.out[:0], uint32(len(message))), message...)
	_, err := l.socket.Write(l.out)
	return err
}

func (l *line) receive() ([]byte, error) {
	var prefix [4]byte
	if _, err := io.ReadFull(l.in, prefix[:]); err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(prefix[:])
	if length > maxMessage {
		return nil, fmt.Errorf("a message of %d bytes is too long", length)
	}
	message := make([]byte, length)
	_, err := io.ReadFull(l.in, message)
	return message, err
}

func (l *line) ask(request []byte, patience time.Duration) (answer []byte, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.broken == nil {
		l.broken = l.socket.Allow(patience)
	}
	if l.broken == nil {
		l.broken = l.send(request)
	}
	if l.broken == nil {
		answer, l.broken = l.receive()
	}
	return answer, l.broken
}

// serve answers requests until the line or an answer fails.
func (l *line) serve(answer func(request []byte) ([]byte, error)) error {
	for {
		message, err := l.receive()
		if err == nil {
			message, err = answer(message)
		}
		if err == nil {
			err = l.send(message)
		}
		if err != nil {
			return err
		}
	}
}
