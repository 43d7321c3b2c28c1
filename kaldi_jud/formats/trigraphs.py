"""Praat's way of typing a letter as a backslash and two others, such as \\e' for é and \\sw for ə."""

import re
import unicodedata

_ACCENTS = dict(zip("'`^\"~<;,:!", "\u0301\u0300\u0302\u0308\u0303\u030c\u0328\u0327\u030b\u0307", strict=True))
# Each has the two signs, and then what they stand for.
_LISTED = (
    "0v\u0325 0^\u030a 3v\u0339 9eʕ 9-ʢ abɒ aeæ alα aoå apʼ asɑ atɐ ayɒ a_ª bcʙ beβ bfβ bs\\ b^ɓ ccɕ cfχ ciχ "
    "cn\u031a ctɔ cv\u031c deδ dhð d-đ d.ɖ d^ɗ efɛ epε erɜ etη e-ɘ f2ϕ fdƒ ffɸ fhɾ fiφ f.ɽ gaγ gcɢ gfɣ gsɡ g^ɠ "
    "hcʜ hjɧ hr˞ hsʊ htɥ h-ħ h^ɦ icɪ idɿ ioι irʅ i-ɨ jcʝ j-ɟ j^ʄ kaκ kbɞ laλ lcʟ li\u0361 lzɮ l-ɬ l.ɭ l/ł l~ɫ mjɱ "
    "mlɰ mtɯ muμ ncɴ ngŋ njɲ nuν nv\u032f n.ɳ o2ϖ oeœ omω onο o-ɵ o/ø o_º piπ psψ rcʀ rhɤ riʁ rlɺ roρ rtɹ r.ɻ s2ς "
    "shʃ siσ srɚ ssß swə s.ʂ t2ϑ taτ teθ tfθ thþ tsʦ tSʧ t.ʈ uoů upυ u-ʉ vsʋ vtʌ v^\u030c wtʍ xiξ ycʏ ytʎ zcʑ zeζ "
    "zhʒ z.ʐ AeÆ AlΑ AoÅ BeΒ CiΧ DeΔ Dv\u033b D-Đ EpΕ EtΗ FiΦ FIﬁ FLﬂ GaΓ G^ʛ IoΙ KaΚ LaΛ L/Ł MuΜ NuΝ Nv\u032a "
    "N^\u0306 Oeɶ OmΩ OnΟ O.ʘ O/Ø PiΠ PsΨ RoΡ SiΣ TaΤ TeΘ ThÞ Tv\u031e T(\u0318 T)\u0319 T^\u031d UoŮ UpΥ "
    "Uv\u033a XiΞ ZeΖ !d¡ \"l“ \"r” '1ˈ '2ˌ '^\u0301 +v\u031f -v\u0320 --– -^\u0304 .fˑ :fː :v\u0324 :^\u0308 <<« "
    ">>» ?d¿ ?gʔ ?-ʡ ^9ˁ ^fᶠ ^gˠ ^hʰ ^jʲ ^lˡ ^mᵐ ^nⁿ ^sˢ ^wʷ ^xˣ ^yʸ ^Gᶭ ^Hʱ ^Mᵚ ^Nᵑ ^Yᶣ ^?ˀ ^^\u0302 _u‿ "
    "`^\u0300 |1ǀ |2ǁ |v\u0329 |-ǂ ~v\u0330 ~<\u0334 ~^\u0303 "
)
_LETTERS = {entry[:2]: entry[2] for entry in _LISTED.split()} | {f"{sign} ": sign for sign in "%#^_"}


def _letter(match: re.Match[str]) -> str:
    accented = unicodedata.normalize("NFC", match[1][0] + _ACCENTS.get(match[1][1], "  "))
    return _LETTERS.get(match[1]) or (accented if len(accented) == 1 and accented.isalpha() else match[0])


def without_trigraphs(text: str) -> str:
    return re.sub(r"\\(..)", _letter, text)
