//go:build !purego

#include "textflag.h"

// These kernels work as the ones that asm/_gen writes, and describes, for amd64.

#define AT     R0 // how far into each buffer the tile is
#define PTR    R1
#define RESULT R2
#define CURSOR R3
#define TABLE  R4
#define END    R5
#define LENGTH R6
#define ONE    R19
#define OTHER  R20

// A word takes four registers. WORD_n applies an operation to those of the n-th.
#define WORD_0(OP) OP(V0, V1, V2, V3)
#define WORD_1(OP) OP(V4, V5, V6, V7)
#define WORD_2(OP) OP(V8, V9, V10, V11)
#define WORD_3(OP) OP(V12, V13, V14, V15)
#define WORD_4(OP) OP(V16, V17, V18, V19)
#define WORD_5(OP) OP(V20, V21, V22, V23)
#define WORD_6(OP) OP(V24, V25, V26, V27)
#define SPARE(OP)  OP(V28, V29, V30, V31)

#define XOR(from, into) VEOR from.B16, into.B16, into.B16

#define CLEAR_4(a, b, c, d)   VMOVI $0, a.B16; VMOVI $0, b.B16; VMOVI $0, c.B16; VMOVI $0, d.B16
#define LOAD_4(a, b, c, d)    VLD1 (PTR), [a.B16, b.B16, c.B16, d.B16]
#define STORE_4(a, b, c, d)   VST1 [a.B16, b.B16, c.B16, d.B16], (PTR)
#define ADD_SPARE(a, b, c, d) XOR(V28, a); XOR(V29, b); XOR(V30, c); XOR(V31, d)
#define TO_SPARE(a, b, c, d)  XOR(a, V28); XOR(b, V29); XOR(c, V30); XOR(d, V31)

#define CLEAR(WORD)           WORD(CLEAR_4)
#define LOAD(pointer, WORD)   ADD AT, pointer, PTR; WORD(LOAD_4)
#define STORE(WORD, pointer)  ADD AT, pointer, PTR; WORD(STORE_4)
#define ADD_IN(pointer, WORD) LOAD(pointer, SPARE); WORD(ADD_SPARE)

#define NEXT(pointer)  MOVD.P 8(CURSOR), pointer
#define NEXT_TWO(a, b) LDP.P 16(CURSOR), (a, b)

#define ROW(OP) WORD_6(OP)

// These pass over a nil pointer by the count of their instructions.
#define START(pointer, LINE) CBZ pointer, 3(PC); LOAD(pointer, LINE)
#define CROSS(pointer, LINE) CBZ pointer, 11(PC); ADD_IN(pointer, LINE); ROW(ADD_SPARE)
#define ZIGZAG(LINE) \
	NEXT_TWO(ONE, OTHER); \
	CBZ ONE, 7(PC);       \
	ADD_IN(ONE, LINE);    \
	CBZ OTHER, 8(PC);     \
	LOAD(OTHER, SPARE);   \
	LINE(TO_SPARE);       \
	SPARE(STORE_4)

#define FINISH(pointer, LINE) CBZ pointer, advance; STORE(LINE, pointer)

#define EACH_COLUMN(DO) DO(WORD_0); DO(WORD_1); DO(WORD_2); DO(WORD_3); DO(WORD_4); DO(WORD_5)

// EACH_POINTER gives each column the next pointer of the table.
#define EACH_POINTER(DO) \
	NEXT_TWO(ONE, OTHER); DO(ONE, WORD_0); DO(OTHER, WORD_1); \
	NEXT_TWO(ONE, OTHER); DO(ONE, WORD_2); DO(OTHER, WORD_3); \
	NEXT_TWO(ONE, OTHER); DO(ONE, WORD_4); DO(OTHER, WORD_5)

#define DECODE R7

// func unrolled6NEON(table []*byte, length int, decode bool)
TEXT ·unrolled6NEON(SB), NOSPLIT, $0-33
	MOVD  table_base+0(FP), TABLE
	MOVD  length+24(FP), LENGTH
	MOVBU decode+32(FP), DECODE
	ADD   $(8*6*9), TABLE, END // of the rows
	SUB   $64, LENGTH          // Now it is where the last tile starts.
	MOVD  ZR, AT

tile:
	EACH_COLUMN(CLEAR)
	ADD  $(8*6), TABLE, CURSOR
	CBZ  DECODE, row
	MOVD TABLE, CURSOR
	EACH_POINTER(START)

row:
	NEXT_TWO(RESULT, ONE)
	CBZ RESULT, zigzags
	CLEAR(ROW)
	START(ONE, ROW)
	EACH_POINTER(CROSS)
	STORE(ROW, RESULT)
	CMP END, CURSOR
	BLO row

zigzags:
	ADD  $(8*6*2), END, CURSOR
	CBZ  DECODE, columns
	MOVD END, CURSOR
	EACH_COLUMN(ZIGZAG)

columns:
	EACH_POINTER(FINISH)

advance:
	CMP  LENGTH, AT
	BEQ  done
	ADD  $64, AT
	CMP  LENGTH, AT
	CSEL HI, LENGTH, AT, AT
	B    tile

done:
	RET

#define LINKS R7
#define KNOWN R8

#define TAKE(LINK) NEXT(ONE); ADD_IN(ONE, LINK)

// After CMP $3, LINKS, the flags tell two links (LO) and three (EQ) from four.
#define TAKE_LAST_TWO(LINK, done) BLO done; TAKE(LINK); BEQ done; TAKE(LINK)

// func chainNEON(table []*byte, links, length int)
TEXT ·chainNEON(SB), NOSPLIT, $0-40
	MOVD table_base+0(FP), TABLE
	MOVD table_len+8(FP), END
	MOVD links+24(FP), LINKS
	MOVD length+32(FP), LENGTH
	ADD  END<<3, TABLE, END
	MUL  LINKS, LINKS, KNOWN
	ADD  KNOWN<<3, TABLE, KNOWN
	MOVD ZR, AT

word:
	CLEAR(WORD_0)
	CLEAR(WORD_1)
	CLEAR(WORD_2)
	CLEAR(WORD_3)
	MOVD KNOWN, CURSOR

known:
	CMP $3, LINKS
	TAKE(WORD_0)
	TAKE(WORD_1)
	BLO next
	TAKE(WORD_2)
	BEQ next
	TAKE(WORD_3)

next:
	CMP END, CURSOR
	BLO known

	MOVD TABLE, CURSOR
	CMP  $3, LINKS
	NEXT(RESULT)
	TAKE(WORD_0)
	TAKE_LAST_TWO(WORD_0, solved0)

solved0:
	STORE(WORD_0, RESULT)
	TAKE(WORD_1)
	NEXT(RESULT)
	TAKE_LAST_TWO(WORD_1, solved1)

solved1:
	STORE(WORD_1, RESULT)
	BLO advance
	TAKE(WORD_2)
	TAKE(WORD_2)
	NEXT(RESULT)
	BEQ solved2
	TAKE(WORD_2)

solved2:
	STORE(WORD_2, RESULT)
	BEQ advance
	TAKE(WORD_3)
	TAKE(WORD_3)
	TAKE(WORD_3)
	NEXT(RESULT)
	STORE(WORD_3, RESULT)

advance:
	ADD $64, AT
	CMP LENGTH, AT
	BLO word
	RET

// The two-tone kernel takes half of each of four words at a time, which is a pair
// of registers a word. The tile and the window of each row have eight.
#define TILE(OP)    OP(V0, V1, V2, V3, V4, V5, V6, V7)
#define FLAT(OP)    OP(V8, V9, V10, V11, V12, V13, V14, V15)
#define RISING(OP)  OP(V16, V17, V18, V19, V20, V21, V22, V23)
#define FALLING(OP) OP(V24, V25, V26, V27, V28, V29, V30, V31)

#define FORWARD     R7  // a word
#define BACK        R8
#define FIRST       R9  // the header of the first data column
#define LAST        R10
#define COLUMN      R11 // where the tile starts
#define FLAT_ROW    R12
#define RISING_ROW  R13 // where the last data column starts in it
#define FALLING_ROW R14
#define ENTERING    R15 // the word before the rising window
#define LEAVING     R16 // its last word
#define FALLEN      R17 // the first word of the falling window

#define GET(pointer, step, a, b) VLD1.P (pointer)(step), [a.B16, b.B16]
#define PUT(pointer, step, a, b) VST1.P [a.B16, b.B16], (pointer)(step)

#define GET_TILE(a, b, c, d, e, f, g, h) \
	ADD AT, COLUMN, PTR; GET(PTR, FORWARD, a, b); GET(PTR, FORWARD, c, d); GET(PTR, FORWARD, e, f); GET(PTR, FORWARD, g, h)
#define PUT_WINDOW(a, b, c, d, e, f, g, h) \
	PUT(PTR, FORWARD, a, b); PUT(PTR, FORWARD, c, d); PUT(PTR, FORWARD, e, f); PUT(PTR, FORWARD, g, h)
#define ADD_TILE(a, b, c, d, e, f, g, h) \
	XOR(V0, a); XOR(V1, b); XOR(V2, c); XOR(V3, d); XOR(V4, e); XOR(V5, f); XOR(V6, g); XOR(V7, h)

// SUM sets the last pair to the XOR of the other two.
#define SUM(a, b, c, d, e, f) VEOR a.B16, c.B16, e.B16; VEOR b.B16, d.B16, f.B16

// The rising window slides in two steps. Between them, V16 and V17 are free.
#define RISING_LEAVES \
	PUT(LEAVING, BACK, V22, V23);    \
	SUM(V6, V7, V20, V21, V22, V23); \
	SUM(V4, V5, V18, V19, V20, V21); \
	SUM(V2, V3, V16, V17, V18, V19)
#define RISING_ENTERS GET(ENTERING, BACK, V16, V17); SUM(V0, V1, V16, V17, V16, V17)

#define OPEN_FALLING  FALLING(GET_TILE); ADD AT, FALLING_ROW, FALLEN
#define CLOSE_FALLING MOVD FALLEN, PTR; FALLING(PUT_WINDOW)
#define SLIDE_FALLING \
	VLD1 (FALLEN), [V16.B16, V17.B16]; \
	SUM(V24, V25, V16, V17, V16, V17); \
	PUT(FALLEN, FORWARD, V16, V17);    \
	SUM(V0, V1, V26, V27, V24, V25);   \
	SUM(V2, V3, V28, V29, V26, V27);   \
	SUM(V4, V5, V30, V31, V28, V29);   \
	VMOV V6.B16, V30.B16;              \
	VMOV V7.B16, V31.B16

// TILES takes every tile through the data columns, last column first. The three
// steps are those of the falling row.
#define TILES(OPEN, SLIDE, CLOSE, tile, column, next) \
tile:                            \
	MOVD LAST, CURSOR;           \
	MOVD (CURSOR), COLUMN;       \
	FLAT(GET_TILE);              \
	RISING(GET_TILE);            \
	ADD  AT, RISING_ROW, PTR;    \
	SUB  $64, PTR, ENTERING;     \
	ADD  $192, PTR, LEAVING;     \
	OPEN;                        \
	B    next;                   \
column:                          \
	MOVD.W -24(CURSOR), COLUMN;  \
	TILE(GET_TILE);              \
	FLAT(ADD_TILE);              \
	RISING_LEAVES;               \
	SLIDE;                       \
	RISING_ENTERS;               \
next:                            \
	CMP  FIRST, CURSOR;          \
	BHI  column;                 \
	ADD  AT, FLAT_ROW, PTR;      \
	FLAT(PUT_WINDOW);            \
	ADD  $64, ENTERING, PTR;     \
	RISING(PUT_WINDOW);          \
	CLOSE;                       \
	ADD  $32, AT;                \
	TBNZ $5, AT, tile;           \
	ADD  $192, AT;               \
	CMP  LENGTH, AT;             \
	BLO  tile;                   \
	RET

// func twoToneNEON(parity, data [][]byte, length int)
TEXT ·twoToneNEON(SB), NOSPLIT, $0-56
	MOVD $64, FORWARD
	MOVD $-64, BACK
	MOVD length+48(FP), LENGTH
	MOVD data_base+24(FP), FIRST
	MOVD data_len+32(FP), LAST
	SUB  $1, LAST
	MOVD ZR, AT

	// The last two rows are the flat and the rising one. A header has 24 bytes.
	MOVD parity_base+0(FP), TABLE
	MOVD parity_len+8(FP), END
	ADD  END<<1, END, PTR
	ADD  PTR<<3, TABLE, PTR
	MOVD -48(PTR), FLAT_ROW
	MOVD -24(PTR), RISING_ROW
	MOVD (TABLE), FALLING_ROW
	ADD  LAST<<6, RISING_ROW
	ADD  LAST<<1, LAST
	ADD  LAST<<3, FIRST, LAST

	CMP $3, END
	BEQ tile3
	TILES(NOP, NOP, NOP, tile2, column2, next2)
	TILES(OPEN_FALLING, SLIDE_FALLING, CLOSE_FALLING, tile3, column3, next3)
